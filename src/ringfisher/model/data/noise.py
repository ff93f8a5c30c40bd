"""Noise that resampling has spread between pixels: N_ij = σ_i σ_j ρ(i − j).

The stamp ρ [y, x] has odd sides and lag 0 in its middle, where it need not be 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.io.settings.instrument import Noise
from ringfisher.model import sparse
from ringfisher.model.data.pixels import PixelGrid

# The least that ρ's spectrum may be, as a share of its peak. Whitening divides by the spectrum, so
# a lower one would magnify small errors of the PSF.
FLOOR = 0.1
# Pixels within this many rows and columns predict each one's noise.
NEIGHBOURS = 3
_GRID = 64
# Added to a dirty beam's peak, so that the fringes which no baseline measures can be solved for.
UNMEASURED = 1e-8


@dataclass(frozen=True)
class PixelNoise:
    """Of the pixels of one band.

    An interferometer measures the unblurred sky with the precision B_ij/(σ_i σ_j), for its dirty
    `beam` B. The root of that matrix stands for any number of visibilities.
    """

    detector: PixelGrid
    sigma: Tensor  # [pixel]
    correlation: np.ndarray  # the stamp
    beam: np.ndarray | None = None  # [y, x] with a peak of 1 in its middle

    @cached_property
    def whitening(self) -> Tensor:
        """W, sparse [pixel, pixel]."""
        if self.beam is None:
            return whitening(self.detector.mask, self.sigma, self.correlation)
        # The symmetric root leaves each pixel's signal near that pixel.
        values, vectors = torch.linalg.eigh(beam_precision(self.detector.mask, self.beam))
        root = (vectors * values.clamp(min=UNMEASURED).sqrt()) @ vectors.T / self.sigma
        index = torch.arange(count := len(root), device=root.device)
        return sparse.from_rows(0 * index + count, index.repeat(count), root.flatten(), count)

    def unwhitened(self, columns: Tensor) -> Tensor:
        """W⁻¹ b, for b [pixel, column]."""
        from scipy.sparse.linalg import spsolve_triangular  # slow to load, and no job needs it

        if self.beam is not None:
            return torch.linalg.solve(self.whitening.to_dense(), columns)
        solved = spsolve_triangular(sparse.to_scipy(self.whitening), columns.cpu().numpy())
        return columns.new_tensor(solved)


def beam_precision(mask: Tensor, beam: np.ndarray) -> Tensor:
    """B [pixel, pixel], for the pixels of `mask` [y, x]."""
    height, width = beam.shape
    y, x = mask.nonzero(as_tuple=True)
    place = y * width + x
    lags = place[:, None] - place + (height // 2 * width + width // 2)
    matrix = torch.as_tensor(beam, device=mask.device).take(lags)
    matrix.diagonal().add_(UNMEASURED)
    return matrix


def white() -> np.ndarray:
    """The stamp of independent pixels."""
    return np.ones((1, 1))


def floored(stamp: np.ndarray) -> np.ndarray:
    """[64, 64] the periodic ρ, with lag 0 at [0, 0] and a spectrum no lower than `FLOOR`."""
    spectrum = _spectrum(stamp)
    return np.fft.ifft2(np.maximum(spectrum, FLOOR * spectrum.max())).real


def whitened_variance(stamp: np.ndarray) -> float:
    """Under 1 where the floor overstates the noise, as in an image on pixels finer than its own."""
    spectrum = _spectrum(stamp)
    return float(np.mean(spectrum / np.maximum(spectrum, FLOOR * spectrum.max())))


def correlated_noise(stamp: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    """[side, side] with the autocovariance `stamp`."""
    rho = np.fft.fftshift(floored(stamp))
    size, axes = (side + len(rho),) * 2, (0, 1)
    drawn, spectrum = np.fft.rfft2(rng.standard_normal(size)), abs(np.fft.rfft2(rho, size, axes))
    return np.fft.irfft2(drawn * spectrum**0.5, size, axes)[:side, :side]


def electrons(noise: Noise, magnitude: float | None) -> float:
    """That an exposure collects from light of this `magnitude`."""
    assert noise.exposure_time and noise.zero_point is not None and magnitude is not None
    return float(noise.exposure_time * 10 ** (0.4 * (noise.zero_point - magnitude)))


def exposure_noise(noise: Noise, image: np.ndarray, pixel_scale: float, gain: float) -> np.ndarray:
    """σ of the light, the sky and the reads, in the `image`'s unit, which is `gain` electrons."""
    reads = noise.exposures * (noise.read_noise or 0) ** 2
    background = electrons(noise, noise.sky) * pixel_scale**2 + reads
    return np.sqrt(gain * image.clip(min=0) + background) / gain


def _spectrum(stamp: np.ndarray) -> np.ndarray:
    periodic = np.zeros((_GRID, _GRID))
    lags = [np.arange(n) - n // 2 for n in stamp.shape]
    np.add.at(periodic, np.ix_(lags[0] % _GRID, lags[1] % _GRID), stamp)
    return np.fft.fft2(periodic).real


def whitening(mask: Tensor, sigma: Tensor, stamp: np.ndarray) -> Tensor:
    """W, sparse and lower triangular [pixel, pixel], with W N Wᵀ = 1, nearly.

    For the pixels of `mask` [y, x] and their σ [pixel]. Row i takes from pixel i what its earlier
    neighbours predict of its noise, and divides by the scatter that is left (Vecchia's
    approximation). Unlike a filter, this holds at the mask's edges and holes too.
    """
    kept, rho = mask.cpu().numpy(), floored(stamp)
    reach = NEIGHBOURS if stamp.size > 1 else 0
    lags = np.argwhere(np.ones((2 * reach + 1,) * 2))[: 2 * reach * (reach + 1) + 1] - reach
    index = np.pad(np.where(kept, kept.cumsum().reshape(kept.shape) - 1, -1), reach, "constant",
                   constant_values=-1)  # fmt: skip
    neighbours = index[tuple(np.moveaxis(np.argwhere(kept)[:, None] + lags + reach, -1, 0))]
    present = neighbours >= 0
    _, first, kind = np.unique(
        present @ 2 ** np.arange(len(lags)), return_index=True, return_inverse=True
    )
    among = rho[tuple(np.moveaxis(lags[:, None] - lags, -1, 0))]
    pairs = present[first, :, None] & present[first, None]
    rows = np.linalg.inv(np.where(pairs, among, np.eye(len(lags))))[:, -1]
    weights = (rows / np.sqrt(rows[:, -1:]))[kind]
    columns = torch.as_tensor(neighbours[present], device=sigma.device)
    lengths = torch.as_tensor(present.sum(1), device=sigma.device)
    return sparse.from_rows(
        lengths, columns, sigma.new_tensor(weights[present]) / sigma[columns], len(sigma)
    )
