import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import roots_legendre

from ringfisher.model.basis.projection import PolarGrid
from tests.small_lens import assert_close, basis, full_basis, noise

quick = settings(derandomize=True, database=None, deadline=None, max_examples=20)
blobs = st.tuples(st.floats(1, 2), st.floats(-np.pi, np.pi), st.floats(0.3, 1))


def blob(theta, r, phi, width):
    centre = theta.new_tensor([r * np.cos(phi), r * np.sin(phi)])
    return torch.exp(-(theta - centre).square().sum(-1) / (2 * width**2))


def fine_quadrature():
    x, weights = roots_legendre(50)
    r, phi = 1.5 + x[:, None] / 2, (np.arange(90) + 0.3) * 2 * np.pi / 90
    theta = np.stack([r * np.cos(phi), r * np.sin(phi)], axis=-1).reshape(-1, 2)
    return torch.tensor(theta), torch.tensor(np.repeat(weights * r[:, 0] * np.pi / 90, 90))


@pytest.mark.parametrize(
    "shape", [(4, 3), (0, 1), (40, 1), (0, 8), (6, 3, 0.02, 2.0), (3, 1, 1.98, 2.0)]
)
def test_projection_recovers_the_coefficients(shape):
    modes = basis(*shape)
    grid, coefficients = PolarGrid.for_basis(modes), noise(len(modes))
    kappa = modes.convergence(coefficients, grid.points().flatten(0, 1))
    assert_close(grid.project(kappa.reshape(len(grid.r), -1)), coefficients, 1e-10)


def test_projection_recovers_all_5060_coefficients():
    modes = full_basis()
    grid, coefficients = PolarGrid.for_basis(modes), noise(5060)
    rings = [modes.convergence(coefficients, ring[::8]) for ring in grid.points()]
    assert_close(grid.project(torch.stack(rings)), coefficients, 1e-11)


def test_a_coefficient_is_the_integral_of_kappa_times_the_mode():
    modes, (theta, area) = basis(), fine_quadrature()
    grid, mass = PolarGrid.for_basis(modes), area * blob(theta, 1.3, 2.0, 0.3)
    expected = [mass @ modes.convergence(unit, theta) for unit in torch.eye(len(modes)).double()]
    assert_close(grid.project(blob(grid.points(), 1.3, 2.0, 0.3)), expected, 1e-12)


@quick
@given(st.integers(0, 1000), st.floats(-10, 10), st.floats(-100, 100))
def test_projection_is_linear_and_blind_to_a_constant(seed, factor, constant):
    grid = PolarGrid.for_basis(basis())
    first, second = noise(2, len(grid.r), grid.angles, seed=seed)
    combined = grid.project(first + factor * second + constant)
    expected = grid.project(first) + factor * grid.project(second)
    np.testing.assert_allclose(combined, expected, rtol=0, atol=1e-11)


@quick
@given(blobs, st.floats(-np.pi, np.pi))
def test_a_rotation_turns_each_cos_and_sin_pair_by_m_times_the_angle(shape, angle):
    modes, (r, phi, width) = basis(), shape
    grid = PolarGrid.for_basis(modes)
    before, after = (
        torch.view_as_complex(modes.to_table(grid.project(blob(grid.points(), r, at, width))))
        for at in (phi, phi + angle)
    )
    assert_close(after, before.numpy() * np.exp(1j * np.arange(5) * angle)[:, None], 1e-12)


@quick
@given(blobs)
def test_the_coefficients_hold_the_variance_that_the_residual_lacks(shape):
    modes, (theta, area) = basis(), fine_quadrature()
    grid, kappa = PolarGrid.for_basis(modes), blob(theta, *shape)
    coefficients = grid.project(blob(grid.points(), *shape))
    kappa -= area @ kappa / area.sum()
    held, variance = float(coefficients.square().sum()), float(area @ kappa**2)
    assert held < variance  # Bessel's inequality
    residual = float(area @ (kappa - modes.convergence(coefficients, theta)) ** 2)
    assert held + residual == pytest.approx(variance, rel=1e-11)
