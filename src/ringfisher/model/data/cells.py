"""The cells in which a fit draws the lensed sky: pixels, squares of four, and quarters of one."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.data.frame import Frame
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.data.psf import LAYER_AREAS, LAYER_PLACES

# In pixels, the rays along a side of a dirty image's cell: a few for first rounds, and all. A plain
# mean would fold the arcs' finer detail into the longest baselines, and move Δχ² by up to 2 %.
OVERLAPPING = (-(8**-0.5), 8**-0.5), (-0.5, 0.0, 0.0, 0.5)


@dataclass(frozen=True)
class Cells:
    label: np.ndarray  # [layer, y, x] the cell of each place in the PSF's layers; −1 if it has none
    rays: Tensor  # θ [cell, ray, 2] in arcsec

    @classmethod
    def of(
        cls,
        frame: Frame,
        lit: np.ndarray,
        subsamples: int,
        device: torch.device,
        smooth: np.ndarray | bool = False,
        sharp: np.ndarray | bool = False,
    ) -> "Cells":
        """Over the pixels `lit` [y, x].

        They are joined where all four are `smooth`. Under a supersampled PSF, `sharp` ones split.
        """
        y, x = np.indices(lit.shape)
        corner = y // 2 * 2 * lit.shape[1] + x // 2 * 2
        joined = np.bincount(corner.ravel(), (lit & smooth).ravel())[corner] == 4
        split = lit & sharp & (frame.psf.supersampling > 1)
        used = np.array([lit & ~split, *[split] * 4 * bool(split.any())])
        own = len(used) * np.where(joined & ~split, corner, y * lit.shape[1] + x)
        layer, *pixel = used.nonzero()
        cell = np.unique(own[*pixel] + layer, return_inverse=True)[1]
        label = np.full(used.shape, -1)
        label[used] = cell
        places = frame.theta[*pixel] + frame.pixel_scale * LAYER_PLACES[layer] @ frame.axes.T
        centre = np.stack([np.bincount(cell, axis) / np.bincount(cell) for axis in places.T], 1)
        offsets = grid_points((subsamples,) * 2, frame.pixel_scale / subsamples, device)
        if frame.interferometer:
            steps = offsets.new_tensor(OVERLAPPING[subsamples > 2]) * frame.pixel_scale
            offsets = torch.cartesian_prod(steps, steps).flip(1)
        offsets = offsets.reshape(-1, 2) @ offsets.new_tensor(frame.axes.T.copy())
        side = offsets.new_tensor(np.sqrt(np.bincount(cell, LAYER_AREAS[layer])))
        return cls(label, side.new_tensor(centre)[:, None] + side[:, None, None] * offsets)

    @classmethod
    def pixels(cls, frame: Frame, device: torch.device) -> "Cells":
        """One for each pixel, in row-major order, with 2 × 2 rays."""
        return cls.of(frame, np.ones_like(frame.usable), 2, device)

    def only(self, kept: Tensor) -> "Cells":
        """Those that are `kept` [cell]."""
        chosen = np.append(kept.cpu().numpy(), False)
        return Cells(np.where(chosen, chosen.cumsum() - 1, -1)[self.label], self.rays[kept])

    def with_rays(self, count: int) -> "Cells":
        """With so many along a side. Not for a dirty image, whose cells overlap."""
        first, now = self.rays[:, :1], math.isqrt(self.rays.shape[1])
        sides = now * (self.rays[:, [1, now]] - first)
        offsets = grid_points((count, count), 1 / count, first.device).reshape(-1, 2)
        return Cells(self.label, self.rays.mean(1, keepdim=True) + offsets @ sides)

    def layers(self, brightness: Tensor) -> np.ndarray:
        """[layer, y, x] from [cell]."""
        return np.append(brightness.cpu().numpy(), 0)[self.label]

    def totals(self, layers: np.ndarray) -> Tensor:
        """[cell, n] the transpose of `layers`, from [n, layer, y, x]."""
        lit, count = self.label >= 0, len(self.rays)
        totals = [np.bincount(self.label[lit], each[lit], count) for each in layers]
        return self.rays.new_tensor(np.reshape(totals, (-1, count))).T

    def sums(self, image: np.ndarray) -> Tensor:
        """[cell] the integral of `image` [y, x] over each, in pixels."""
        return self.totals(LAYER_AREAS[None, : len(self.label), None, None] * image)[:, 0]
