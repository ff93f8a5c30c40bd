import numpy as np
import pytest
import torch

from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.rays import Rays
from ringfisher.model.response.response import ModeResponse
from ringfisher.model.response.simulator import Simulator
from tests.small_lens import (
    annulus_pixels,
    assert_close,
    basis,
    galaxy,
    macro_model,
    on_grid,
    simulated_image,
)


def test_rays_pass_through_sub_pixel_centres_with_row_zero_at_the_bottom():
    pixels = PixelGrid(0.4, 2, torch.tensor([[False, False, True], [True, False, False]]))
    offsets = np.array([[-0.1, -0.1], [0.1, -0.1], [-0.1, 0.1], [0.1, 0.1]])
    assert_close(pixels.rays(), np.array([[[0.4, -0.2]], [[-0.4, 0.2]]]) + offsets, 1e-15)
    expected = [[np.nan, np.nan, 1], [2, np.nan, np.nan]]
    np.testing.assert_array_equal(pixels.image(torch.tensor([1.0, 2.0])), expected)


def test_an_isothermal_sphere_squeezes_each_footprint_around_the_ring():
    rays = Rays.trace(macro_model(x0=0.2, y0=-0.1), annulus_pixels())
    offset = rays.theta.numpy() - [0.2, -0.1]
    r = np.linalg.norm(offset, axis=-1, keepdims=True)
    radial = (offset / r)[..., None] * (offset / r)[..., None, :]
    expected = 0.095**2 / 12 * (radial + (1 - 1.5 / r[..., None]) ** 2 * (np.eye(2) - radial))
    assert_close(rays.beta, rays.theta.numpy() - 1.5 * offset / r, 1e-14)
    assert_close(rays.footprint, expected, 1e-14)


@pytest.mark.parametrize(
    "lens", [{}, {"x0": 0.1, "y0": -0.2, "q": 0.7, "t": 1.3}, {"x0": 0.025}, {"x0": 0.025 + 1e-9}]
)
def test_a_ray_on_the_lens_centre_or_the_origin_is_moved_clear_of_both(lens):
    macro, pixels = macro_model(**lens), PixelGrid(0.3, 3, torch.ones(3, 3, dtype=torch.bool))
    rays, clear = Rays.trace(macro, pixels), torch.ones(9, 9, dtype=torch.bool)
    for point in (torch.tensor(macro.centre), 0):
        assert (rays.theta - point).norm(dim=-1).min() > 0.025 * (1 - 1e-12)
        clear &= (pixels.rays() - point).norm(dim=-1) > 0.026
    assert torch.equal(rays.theta[clear], pixels.rays()[clear])
    assert (rays.theta - pixels.rays()).abs().max() <= 0.05 + 1e-8

    grid = SourceGrid(12, 4.0)
    simulator, source = Simulator(rays, grid, 3.0), on_grid(galaxy, grid) + 1
    response = linearize(simulator, source)[1]
    parameters = torch.tensor(macro.values).requires_grad_()
    coefficients = parameters.new_zeros(len(basis()), requires_grad=True)
    simulated_image(simulator, macro, parameters, basis(), coefficients, source).sum().backward()
    assert_close(parameters.grad, response.on_sky(rays.macro_derivatives).sum(0), 1e-11)
    columns = ModeResponse(response, basis()).columns(range(len(basis())))
    assert_close(coefficients.grad, columns.sum(0), 1e-11)
