"""The point-spread function: as kernels for a fit's cells, and as a sparse matrix for a scene."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.data.pixels import PixelGrid

# Pixels from its centre to which a supersampled PSF keeps its fine cells.
CORE_PIXELS = 7
# The sky is drawn in layers: whole pixels, and then each quarter of them. These are a layer's
# place (x, y) in its pixel, and its area.
LAYER_PLACES = np.array([(0, 0), (-1, -1), (1, -1), (-1, 1), (1, 1)]) / 4
LAYER_AREAS = np.array([4, 1, 1, 1, 1]) / 4


@dataclass(frozen=True)
class Psf:
    kernel: np.ndarray  # [y, x] of unit sum, centred on the middle of its array
    supersampling: int = 1  # its cells along a pixel's side

    @cached_property
    def on_pixels(self) -> np.ndarray:
        """[y, x] with odd sides."""
        return resampled(self.kernel, self.supersampling)

    @property
    def width(self) -> float:
        """The σ of a Gaussian with the same peak, in pixels."""
        return 1 / math.sqrt(math.tau * self.on_pixels.max())

    @cached_property
    def layers(self) -> np.ndarray:
        """[layer, y, x] what the pixels collect from each. Only a supersampled PSF has quarters."""
        if self.supersampling == 1:
            return self.on_pixels[None]
        half, whole = resampled(self.kernel, self.supersampling / 2), np.array(self.on_pixels.shape)
        height, width = sides = np.maximum(whole, np.array(half.shape) // 4 * 2 + 3)
        half = _padded(half, 2 * sides + 1)
        # A pixel is the mean of four quarters, each at its own lag from the one that shines.
        pairs = (half[1:, 1:] + half[1:, :-1] + half[:-1, 1:] + half[:-1, :-1]) / 4
        quarters = [pairs[y::2, x::2] for y, x in itertools.product((1, 0), repeat=2)]
        return np.array([_padded(self.on_pixels, (height, width)), *quarters])

    def matrix(self, detector: PixelGrid) -> tuple[PixelGrid, Tensor]:
        """The sky's cells whose light reaches a pixel, and the sparse map [pixel, cell].

        They are the size of the kernel's. An even kernel puts them half a step off the pixels, so
        that nothing is interpolated.
        """
        s, psf = self.supersampling, torch.tensor(self.kernel, device=detector.mask.device)
        box = psf.new_ones(1, 1, s, s) / s**2
        # Flipped, because a convolution reads the sky against the kernel's direction.
        footprint = torch.nn.functional.conv2d(psf.flip(0, 1)[None], box, padding=s - 1)[0]
        footprint = _with_coarse_wings(footprint, s)
        height, width = (n * s + k - 1 for n, k in zip(detector.mask.shape, psf.shape, strict=True))
        pixel_y, pixel_x = detector.mask.nonzero(as_tuple=True)
        offset_y, offset_x = footprint.nonzero(as_tuple=True)
        cell = (s * (pixel_y * width + pixel_x))[:, None] + (offset_y * width + offset_x)
        traced = detector.mask.new_zeros(height * width)
        traced[cell] = True
        blur = sparse.from_rows(
            torch.full_like(pixel_y, len(offset_y)),
            (traced.cumsum(0) - 1)[cell].flatten(),
            footprint[offset_y, offset_x].repeat(len(pixel_y)),
            int(traced.sum()),
        )
        scale, rays = detector.pixel_scale / s, math.ceil(detector.subsamples / s)
        mask = traced.reshape(height, width)
        return replace(detector, pixel_scale=scale, subsamples=rays, mask=mask), blur


def resampled(kernel: np.ndarray, factor: float) -> np.ndarray:
    """On an odd grid of cells `factor` times as wide, with the same spectrum below their limit.

    Cells are shared out by Lanczos weights. Linear ones would widen the kernel.
    """
    shares = []
    for cells in kernel.shape:
        position = (np.arange(cells) - (cells - 1) / 2) / factor
        radius = np.ceil(position[-1]) + 3
        lag = np.arange(-radius, radius + 1)[:, None] - position
        weights = np.sinc(lag) * np.sinc(lag / 4) * (abs(lag) < 4)
        shares.append(np.eye(cells) if factor == 1 and cells % 2 else weights / weights.sum(0))
    return np.asarray(shares[0] @ kernel @ shares[1].T)


def _padded(kernel: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.pad(kernel, (np.subtract(shape, kernel.shape) // 2)[:, None])


def _with_coarse_wings(footprint: Tensor, s: int) -> Tensor:
    """Beyond the core, weight is shared linearly onto every s-th cell, keeping flux and centroid.

    The wings are smooth and faint, and would otherwise hold nearly all of the matrix's entries.
    """
    shares, cores = [], []
    for count in footprint.shape:
        cell = torch.arange(count, dtype=footprint.dtype, device=footprint.device)
        kept = ((cell - count // 2) % s == 0) | (cell == 0) | (cell == count - 1)
        knots = cell[kept]
        above = torch.bucketize(cell, knots).clamp(min=min(1, count - 1))
        low, high = knots[above - 1], knots[above]
        upper = ((cell - low) / (high - low).clamp(min=1))[None]
        shares.append((cell[:, None] == high) * upper + (cell[:, None] == low) * (1 - upper))
        cores.append((cell - (count - 1) / 2).abs() <= CORE_PIXELS * s)
    core = cores[0][:, None] & cores[1]
    return footprint * core + shares[0] @ (footprint * ~core) @ shares[1].T
