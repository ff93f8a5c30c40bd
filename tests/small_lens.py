"""A lens small enough for dense references, and the full-size basis, each built once."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch

from ringfisher.io.settings.lenses import Macro
from ringfisher.model import sparse
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.data import psf as point_spread
from ringfisher.model.data.noise import white, whitening
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model as model_of
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.rays import Rays
from ringfisher.model.response.response import ModeResponse, Response
from ringfisher.model.response.simulator import Simulator
from ringfisher.model.response.source_jacobian import SourceJacobian

CPU = torch.device("cpu")
RING = {"x0": 0.0, "y0": 0.0, "einstein_radius": 1.5, "t": 1.0, "q": 1.0}
# No symmetry and no zero, so that a wrong sign or a swapped axis shows.
LOPSIDED = {"x0": 0.17, "y0": -0.08, "einstein_radius": 1.45, "t": 1.1, "q": 0.75, "phi": 0.4}
LOPSIDED |= {"gamma_ext": 0.05, "phi_ext": -0.7, "a_3": 0.02, "phi_3": 0.3}
LOPSIDED |= {"a_4": -0.015, "phi_4": 1.1, "a_5": 0.01, "phi_5": -0.2}
PSFS = {
    "none": [[1.0]],
    "blurred": [[0.02, 0.1, 0.0], [0.15, 0.5, 0.08], [0.01, 0.11, 0.03]],
    "ringing": [[-0.06, 0.2, 0.0], [0.15, 0.7, -0.1], [0.01, 0.15, -0.05]],
}
# A stamp of the noise that no mirror leaves the same.
SLANTED = np.array([[0.05, 0.11, 0.0], [0.07, 0.46, 0.07], [0.0, 0.11, 0.05]])


def macro_model(multipoles=(3, 4, 5), **values):
    return model_of(RING | values, Macro(multipoles=multipoles))


def optics(detector, kernel, supersampling=1):
    """The sky's cells, and the PSF's matrix."""
    return point_spread.Psf(np.asarray(kernel), supersampling).matrix(detector)


def simulated_image(simulator, lens, parameters, modes, coefficients, source):
    """[pixel] differentiable in [parameter], [mode] and [y, x] arguments."""
    theta = simulator.rays.theta.reshape(-1, 2)
    beta = theta - lens.deflection(theta, parameters) - modes.deflection(coefficients, theta)
    return simulator.renderer(beta)(source)


def from_polar(polar):
    """The cartesian parameters from the paper's [14], differentiably."""
    sizes, orders = polar[4::2].clone(), polar.new_tensor([2, 2, 3, 4, 5])
    sizes[0] = (1 - polar[4]) / (1 + polar[4])
    waves = torch.stack([(orders * polar[5::2]).cos(), (orders * polar[5::2]).sin()], dim=1)
    return torch.cat([polar[:4], (sizes[:, None] * waves).flatten()])


@cache
def basis(m_max=4, n_max=3, r_in=1.0, r_out=2.0):
    return AnnulusBasis.solve(r_in, r_out, m_max, n_max, CPU)


def full_basis():
    return basis(126, 20)


def annulus_pixels(count=22, scale=0.19, subsamples=2):
    axis = (np.arange(count) - (count - 1) / 2) * scale
    r = np.hypot(axis[:, None], axis)
    return PixelGrid(scale, subsamples, torch.tensor((r >= 1) & (r <= 2)))


def galaxy(x, y):
    """Two smooth clumps, at source-plane positions in arcsec."""
    disc = np.exp(-((x - 0.05) ** 2 / 0.06 + (y + 0.03) ** 2 / 0.03 + x * y / 0.05))
    return disc + 0.6 * np.exp(-((x + 0.15) ** 2 + (y - 0.12) ** 2) / 0.02)


def on_grid(brightness, grid):
    axis = (np.arange(grid.size) - (grid.size - 1) / 2) * grid.width / grid.size
    return torch.tensor(brightness(*np.meshgrid(axis + grid.centre[0], axis + grid.centre[1])))


def noise(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).standard_normal(shape))


def dense_noise(mask, sigma, stamp):
    """N_ij = σ_i σ_j ρ(i − j), for the pixels of `mask`."""
    padded = np.pad(stamp, max(mask.shape))
    lags = [i[:, None] - i + n // 2 for i, n in zip(np.nonzero(mask), padded.shape, strict=True)]
    return np.outer(sigma, sigma) * padded[tuple(lags)]


def assert_close(actual, expected, tolerance):
    """Same shape, and no error above `tolerance` times the largest expected value."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    error = abs(actual - expected).max() / abs(expected).max()
    assert error <= tolerance


@dataclass(frozen=True)
class Case:
    macro: Lens
    stated: dict
    simulator: Simulator
    source: torch.Tensor
    image: torch.Tensor
    response: Response
    jacobian: SourceJacobian

    @property
    def macro_columns(self):
        return self.jacobian.instrument @ self.response.on_sky(
            self.simulator.rays.macro_derivatives
        )

    def mode_columns(self, modes):
        on_sky = ModeResponse(self.response, modes).columns(range(len(modes)))
        return self.jacobian.instrument @ on_sky


@cache
def case(lens="lopsided", parametrization="cartesian", psf="none"):
    """About 260 pixels and 20 × 20 source pixels, which some kernels overhang and some miss.

    A PSF comes with uneven noise.
    """
    values = {"lopsided": LOPSIDED, "arcs": {"x0": 0.2}, "quad": {"x0": 0.3, "q": 0.7}}[lens]
    macro, pixels = macro_model(**values), annulus_pixels()
    cells, blur = optics(pixels, PSFS[psf])
    sigma = torch.exp((psf != "none") * 0.5 * noise(blur.shape[0]))
    grid = SourceGrid(20, 0.9, (0.04, -0.02))
    simulator = Simulator(Rays.trace(macro, cells, parametrization), grid, 3.0)
    source = on_grid(galaxy, grid) + 0.05 * noise(20, 20)
    image, response, sky = linearize(simulator, source)
    jacobian = SourceJacobian(sky, sparse.product(whitening(pixels.mask, sigma, white()), blur))
    return Case(macro, RING | values, simulator, source, image, response, jacobian)
