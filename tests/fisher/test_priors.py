"""Every prior, with a PSF and uneven noise, against its precision written out in source space."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy.linalg import solve

from ringfisher.fisher.priors import source_prior
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.simulated import effective_parameters
from ringfisher.fisher.solvers.bands import Bands
from ringfisher.fisher.solvers.cholesky import BlockTridiagonal, Cholesky
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.io.settings.marginalization import PriorShape
from tests.small_lens import assert_close, basis, case, noise

STRENGTHS = {"fgl": 0.05, "tikhonov": 3.0, "gradient": 0.05, "curvature": 1e-4, "matern": 0.2}
LENGTH = 0.15


def lens():
    return case("lopsided", "cartesian", "blurred")


def source_jacobian():
    return lens().jacobian.instrument.to_dense().numpy() @ lens().jacobian.sky.to_dense().numpy()


def precision(kind):
    grid = lens().simulator.grid
    n = grid.size
    difference = np.diff(np.eye(n), axis=0)
    edges = np.vstack([np.kron(np.eye(n), difference), np.kron(difference, np.eye(n))])
    laplacian = edges.T @ edges
    if kind == "fgl":
        fisher = source_jacobian().T @ source_jacobian()
        return np.diag(fisher.sum(1) + ~fisher.any(1)) - fisher
    if kind == "matern":
        y, x = np.indices((n, n)).reshape(2, -1) * grid.pixel_scale
        z = np.sqrt(3) * np.hypot(x[:, None] - x, y[:, None] - y) / LENGTH
        return np.linalg.inv((1 + z) * np.exp(-z))
    return {
        "tikhonov": np.eye(n * n) / n**2,
        "gradient": laplacian,
        "curvature": n**2 * laplacian @ laplacian,
    }[kind]


@cache
def coupling(kind):
    shape = PriorShape(kind=kind, length=LENGTH, smoothness=1.5)
    return source_prior(shape, lens().simulator.grid, lens().jacobian).coupling()


def free_source(kind):
    constant = torch.tensor(source_jacobian().sum(1, keepdims=True))
    return constant[:, : int(coupling(kind).frees_constant)]


def absorbed(columns, penalty):
    metric = columns.T @ columns
    metric[-len(penalty) :, -len(penalty) :] += penalty
    scale = np.sqrt(metric.diagonal())
    return columns / scale @ solve(metric / np.outer(scale, scale), (columns / scale).T)


@pytest.mark.parametrize(("kind", "strength"), STRENGTHS.items())
def test_the_transfer_function_is_the_dense_one(kind, strength):
    responses = lens().mode_columns(basis())
    j, joint = responses.numpy(), np.hstack([lens().macro_columns, source_jacobian()])
    left = j - absorbed(joint, strength * precision(kind)) @ j
    expected = np.sqrt((j * left).sum(0) / (j * j).sum(0))
    assert 0.05 < expected.mean() < 0.9  # so that the prior matters

    nuisance = torch.cat([lens().macro_columns, free_source(kind)], dim=1)
    solver = Cholesky(coupling(kind), strength, BlockTridiagonal.of(coupling(kind).matrix))
    projector = Projector(solver, nuisance)
    np.testing.assert_allclose(projector.transfer(responses), expected, rtol=1e-8)
    assert_close(projector.quadratic(responses), (j * left).sum(0), 1e-8)
    swept = Spectrum([coupling(kind)], nuisance).transfer(responses, [strength])
    np.testing.assert_allclose(swept[0], expected, rtol=1e-8)


@pytest.mark.parametrize(("kind", "strength"), STRENGTHS.items())
def test_the_effective_number_is_the_trace_of_what_the_source_absorbs(kind, strength):
    expected = np.trace(absorbed(source_jacobian(), strength * precision(kind)))
    solver = Cholesky(coupling(kind), strength, BlockTridiagonal.of(coupling(kind).matrix))
    assert effective_parameters(Bands([solver]), free_source(kind)) == pytest.approx(
        expected, rel=1e-8
    )
    spectrum = Spectrum([coupling(kind)], lens().macro_columns, free_source(kind))
    assert spectrum.absorbed_trace(strength) == pytest.approx(expected, rel=1e-8)
    assert spectrum.strength_for(expected) == pytest.approx(strength, rel=1e-6)


@pytest.mark.parametrize("kind", ["tikhonov", "gradient", "curvature", "matern"])
def test_the_evidence_finds_the_strength_that_drew_the_source(kind):
    strength = STRENGTHS[kind] / 10
    values, vectors = np.linalg.eigh(strength * precision(kind))
    drawn = values > 1e-12 * values.max()
    spectrum, found = Spectrum([coupling(kind)], free_source(kind)), []
    for seed in range(12):
        source = vectors[:, drawn] @ (noise(drawn.sum(), seed=seed).numpy() / values[drawn] ** 0.5)
        source += 5 * coupling(kind).frees_constant
        data = torch.tensor(source_jacobian() @ source)
        found.append(spectrum.best_strength(data + noise(len(data), seed=100 + seed)))
    error = np.log(np.array(found) / strength)
    assert abs(error.mean()) < 3 * error.std() / len(error) ** 0.5 < 0.5
