from dataclasses import replace

import numpy as np
import pytest
import torch

from ringfisher.model.response import kernels
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.rays import Rays
from ringfisher.model.response.simulator import Simulator
from tests.small_lens import (
    LOPSIDED,
    annulus_pixels,
    assert_close,
    case,
    galaxy,
    macro_model,
    noise,
    on_grid,
)


def plain_weights(rays, grid, truncation):
    """B [pixel, y·size + x], one ray at a time, on a lattice that extends under every kernel."""
    step = grid.width / grid.size
    first = np.array(grid.centre) - (grid.size - 1) / 2 * step
    weights = np.zeros((len(rays.beta), grid.size, grid.size))
    for pixel, ray in np.ndindex(*rays.beta.shape[:2]):
        beta = rays.beta[pixel, ray].numpy()
        covariance = rays.footprint[pixel, ray].numpy() + step**2 / 6 * np.eye(2)
        reach = int(truncation * np.sqrt(covariance.trace()) / step) + 2
        lattice = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        lattice += np.rint((beta - first) / step).astype(int)
        offset = first + step * lattice - beta
        rho2 = (offset @ np.linalg.inv(covariance) * offset).sum(1)
        kernel = np.exp(-rho2 / 2) * (rho2 <= truncation**2)
        inside = ((lattice >= 0) & (lattice < grid.size)).all(1)
        x, y = lattice[inside].T
        weights[pixel, y, x] += kernel[inside] / kernel.sum() / rays.beta.shape[1]
    return weights.reshape(len(weights), -1)


@pytest.mark.parametrize(
    ("grid", "truncation"),
    [
        (SourceGrid(20, 0.9, (0.04, -0.02)), 3.0),
        (SourceGrid(45, 0.5, (-0.2, 0.1)), 4.0),
        (SourceGrid(5, 0.9), 2.0),
        (SourceGrid(1, 0.3), 3.0),
    ],
)
def test_the_kernels_equal_their_definition_in_one_block_or_many(grid, truncation, monkeypatch):
    rays, source = case().simulator.rays, noise(grid.size, grid.size)
    expected = plain_weights(rays, grid, truncation)
    share = expected.sum(1)
    assert (share == 0).any() and ((share > 0.05) & (share < 0.95)).any()
    simulator, sensitivities = Simulator(rays, grid, truncation), []
    entries = sum(len(block.x) for block in kernels.stencils(rays, grid, truncation))
    for limit, blocks in [(10**9, [1]), (entries // 7, range(5, 12))]:
        monkeypatch.setattr(kernels, "BLOCK_ENTRIES", limit)
        assert len(list(kernels.stencils(rays, grid, truncation))) in blocks
        image, response, sky = linearize(simulator, source)
        assert_close(sky.to_dense(), expected, 1e-13)
        np.testing.assert_array_equal(sky.col_indices(), expected.nonzero()[1])
        assert_close(image, expected @ source.numpy().ravel(), 1e-13)
        assert_close(
            simulator.renderer(rays.beta)(source), expected @ source.numpy().ravel(), 1e-13
        )
        sensitivities.append(response.sensitivity)
    assert_close(*sensitivities, 1e-14)


def test_a_grid_that_no_ray_reaches_is_dark():
    simulator = replace(case().simulator, grid=SourceGrid(4, 0.5, (30.0, 0.0)))
    image, response, sky = linearize(simulator, noise(4, 4))
    assert not image.any() and not response.sensitivity.any()
    assert sky.shape == (len(image), 16) and not len(sky.values())


@pytest.mark.parametrize(("truncation", "share"), [(3.0, 0.950), (4.0, 0.997), (7.0, 1.0)])
def test_truncation_lowers_the_gradient_of_a_ramp(truncation, share):
    # Round kernels of σ = 5 source pixels, scattered over the middle of the grid.
    rays = case().simulator.rays
    rays = replace(
        rays,
        beta=0.02 * noise(*rays.beta.shape),
        footprint=0.05**2 * torch.eye(2, dtype=torch.float64).expand_as(rays.footprint),
    )
    grid = SourceGrid(100, 1.0)
    source = on_grid(lambda x, y: 2 * x - 3 * y, grid)
    _, response, _ = linearize(Simulator(rays, grid, truncation), source)
    measured = -response.sensitivity.sum(1).mean(0).numpy() / [2, -3]
    tail = np.exp(-(truncation**2) / 2)
    np.testing.assert_allclose(measured, share, atol=1e-3)  # the closed form at 3σ is 0.94945
    np.testing.assert_allclose(measured, 1 - truncation**2 / 2 * tail / (1 - tail), atol=1e-4)


def test_the_image_and_its_response_approach_brute_force_supersampling():
    # A fine grid: the gradient of a kernel narrower than a source pixel ripples with the lattice.
    macro, grid = macro_model(**LOPSIDED), SourceGrid(1600, 2.4)
    pixels = annulus_pixels(42, 0.1, 3)
    pixels.mask[noise(42, 42) < 1] = False
    simulator = Simulator(Rays.trace(macro, pixels), grid, 5.0)
    image, response, _ = linearize(simulator, on_grid(galaxy, grid))
    theta = replace(pixels, subsamples=24).rays()

    def brute_force(parameters):
        beta = (theta - macro.deflection(theta, parameters)).numpy()
        return galaxy(beta[..., 0], beta[..., 1]).mean(1)

    # What remains is mostly the curvature of the lens mapping within a sub-pixel.
    assert_close(image, brute_force(torch.tensor(macro.values)), 3e-4)
    direction = noise(14)
    ahead, behind = (brute_force(torch.tensor(macro.values) + h * direction) for h in (1e-6, -1e-6))
    assert_close(
        response.on_sky(simulator.rays.macro_derivatives) @ direction, (ahead - behind) / 2e-6, 1e-3
    )
