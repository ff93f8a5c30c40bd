import numpy as np
import pytest
import torch

from ringfisher.errors import ConvergenceError
from ringfisher.fisher.solvers.conjugate_gradients import ConjugateGradients
from ringfisher.fisher.solvers.source_cg import SourceCG, hutchinson_diagonal
from tests.small_lens import assert_close, case, noise

SIZE = 60
ONES = torch.ones(SIZE, dtype=torch.float64)
VECTORS = torch.linalg.qr(noise(SIZE, SIZE))[0]


def with_eigenvalues(values):
    return VECTORS * torch.tensor(values) @ VECTORS.T


MATRIX = with_eigenvalues(np.geomspace(1e-3, 1, SIZE))


@pytest.mark.parametrize("columns", [3, 20])
@pytest.mark.parametrize(("tighter", "tolerance"), [(False, 1e-6), (True, 1e-9)])
def test_every_column_meets_the_tolerance_whatever_its_size(columns, tighter, tolerance):
    rhs = noise(SIZE, columns) * torch.tensor(np.geomspace(1e-30, 1e30, columns))
    solution = ConjugateGradients(1e-6, 500).solve(MATRIX.matmul, rhs, ONES, tighter)
    true = (rhs - MATRIX @ solution.values).norm(dim=0) / rhs.norm(dim=0)
    np.testing.assert_allclose(solution.residual, true, rtol=1e-12)
    assert tolerance / 100 < true.min() and true.max() <= tolerance


def test_a_column_takes_one_iteration_for_each_eigenvalue_in_it():
    matrix = with_eigenvalues(np.resize([1.0, 2.0, 3.0, 5.0], SIZE))
    rhs = torch.stack([VECTORS[:, :count].sum(1) for count in (0, 1, 2, 3, SIZE)], dim=1)
    solution = ConjugateGradients(1e-12, 4).solve(matrix.matmul, rhs, ONES)
    assert solution.iterations.tolist() == [0, 1, 2, 3, 4]
    assert_close(solution.values, np.linalg.solve(matrix, rhs), 1e-13)


def test_a_zero_right_hand_side_gives_zero():
    solution = ConjugateGradients(1e-8, 9).solve(MATRIX.matmul, 0 * noise(SIZE, 2), ONES)
    assert not any(part.any() for part in solution)


def test_an_iteration_that_drifts_from_the_true_residual_is_restarted():
    calls = []

    def wrong_at_first(vectors):
        calls.append(None)
        return MATRIX @ vectors * (1.001 if len(calls) == 1 else 1)

    rhs = noise(SIZE, 2)
    solution = ConjugateGradients(1e-10, 2000).solve(wrong_at_first, rhs, ONES)
    assert ((rhs - MATRIX @ solution.values).norm(dim=0) / rhs.norm(dim=0)).max() <= 1e-10
    assert len(calls) > solution.iterations.max() + 1


@pytest.mark.parametrize(("tolerance", "limit"), [(1e-8, 5), (1e-18, 400)])
def test_falling_short_is_an_error_with_advice(tolerance, limit):
    rhs = noise(SIZE, 3) * torch.tensor([1, 0, 1])
    message = rf"2 of 3 columns.*after {limit} iterations.*Raise solver\.max_iterations"
    with pytest.raises(ConvergenceError, match=message):
        ConjugateGradients(tolerance, limit).solve(MATRIX.matmul, rhs, ONES)


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_right_hand_side_that_is_not_finite_is_an_error(value):
    rhs = noise(SIZE, 2)
    rhs[3, 1] = value
    with pytest.raises(ConvergenceError):
        ConjugateGradients(1e-8, 500).solve(MATRIX.matmul, rhs, ONES)


def test_at_unit_strength_the_preconditioner_is_the_inverse():
    jacobian = case(psf="blurred").jacobian
    solver = SourceCG(jacobian, jacobian.fisher_diagonal, 1.0, ConjugateGradients(1e-10, 50), 8)
    assert solver.unabsorbed(noise(jacobian.instrument.shape[0], 3)).iterations.tolist() == [
        1,
        1,
        1,
    ]


@pytest.mark.parametrize("probes", [30, 3000])
def test_the_hutchinson_estimate_converges_as_its_variance_says(probes):
    jacobian = case().jacobian
    dense = jacobian.sky.to_dense().numpy()
    fisher = dense.T @ dense
    variance = (np.square(fisher).sum() - np.square(fisher.diagonal()).sum()) / probes
    estimate = hutchinson_diagonal(jacobian, probes, seed=0)
    assert 0.7 < np.linalg.norm(estimate.numpy() - fisher.diagonal()) / np.sqrt(variance) < 1.3
    assert (estimate >= 0).all() and (estimate <= jacobian.degree).all()
