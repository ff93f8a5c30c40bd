"""The point-spread function, as a sparse map from the sky to the detector's data pixels."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.data.pixels import PixelGrid

# Pixels from its centre to which a supersampled PSF keeps its fine cells.
CORE_PIXELS = 7


@dataclass(frozen=True)
class Optics:
    """data = blur @ sky. Rays are traced in every sky cell whose light reaches a data pixel."""

    detector: PixelGrid
    sky: PixelGrid
    blur: Tensor  # sparse [pixel, cell]

    @classmethod
    def with_psf(cls, detector: PixelGrid, psf: Tensor, supersampling: int = 1) -> "Optics":
        """For a kernel [y, x] of unit sum, with `supersampling` cells to a pixel's side.

        Sky cells are the size of the kernel's. The kernel's centre is the middle of its array,
        so an even one puts the cells half a step off the pixels, and nothing is interpolated.
        """
        s = supersampling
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
        sky = PixelGrid(
            detector.pixel_scale / s,
            math.ceil(detector.subsamples / s),
            traced.reshape(height, width),
            detector.centre,
            detector.axes,
        )
        return cls(detector, sky, blur)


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
