"""The cells in which a fit draws the lensed sky: pixels, or squares of four where it is smooth."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.data.frame import Frame
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.mass.macro import MacroModel

# In pixels, the rays along a side of a dirty image's cell: a few for first rounds, and all. A plain
# mean would fold the arcs' finer detail into the longest baselines, and move Δχ² by up to 2 %.
OVERLAPPING = (-(8**-0.5), 8**-0.5), (-0.5, 0.0, 0.0, 0.5)


@dataclass(frozen=True)
class Cells:
    label: np.ndarray  # [y, x] the cell of each pixel; −1 where the sky is dark
    rays: Tensor  # θ [cell, ray, 2] in arcsec
    pixel_scale: float

    @classmethod
    def of(
        cls,
        frame: Frame,
        lit: np.ndarray,
        subsamples: int,
        device: torch.device,
        smooth: np.ndarray | None = None,
    ) -> "Cells":
        """Over the pixels `lit` [y, x], which are joined where all four are `smooth`."""
        y, x = np.indices(lit.shape)
        corner = y // 2 * 2 * lit.shape[1] + x // 2 * 2
        joinable = np.zeros_like(lit) if smooth is None else lit & smooth
        joined = np.bincount(corner.ravel(), joinable.ravel())[corner] == 4
        _, cell, area = np.unique(
            np.where(joined, corner, y * lit.shape[1] + x)[lit],
            return_inverse=True,
            return_counts=True,
        )
        label = np.full(lit.shape, -1)
        label[lit] = cell
        centre = np.stack([np.bincount(cell, axis) / area for axis in frame.theta[lit].T], axis=1)
        offsets = grid_points((subsamples,) * 2, frame.pixel_scale / subsamples, device)
        if frame.interferometer:
            steps = offsets.new_tensor(OVERLAPPING[subsamples > 2]) * frame.pixel_scale
            offsets = torch.cartesian_prod(steps, steps).flip(1)
        offsets = offsets @ offsets.new_tensor(frame.axes.T.copy())
        side = offsets.new_tensor(np.sqrt(area))
        rays = side.new_tensor(centre)[:, None] + side[:, None, None] * offsets.reshape(-1, 2)
        return cls(label, rays, frame.pixel_scale)

    @classmethod
    def everywhere(cls, frame: Frame, subsamples: int, device: torch.device) -> "Cells":
        """One for each pixel, in row-major order."""
        return cls.of(frame, np.ones_like(frame.usable), subsamples, device)

    def only(self, kept: Tensor) -> "Cells":
        """Those that are `kept` [cell]."""
        chosen = np.append(kept.cpu().numpy(), False)
        label = np.where(chosen, chosen.cumsum() - 1, -1)[self.label]
        return Cells(label, self.rays[kept], self.pixel_scale)

    def traced(self, macro: MacroModel) -> Tensor:
        """β [cell, ray, 2]. A ray through the lens's very centre is sent far away."""
        return (self.rays - macro.deflection(macro.fiducial, self.rays)).nan_to_num(1e3, 1e3, 1e3)

    def image(self, brightness: Tensor) -> np.ndarray:
        """[y, x] from [cell]."""
        return np.append(brightness.cpu().numpy(), 0)[self.label]

    def sums(self, image: np.ndarray) -> Tensor:
        """[cell] from [y, x]."""
        lit = self.label >= 0
        return self.rays.new_tensor(np.bincount(self.label[lit], image[lit]))
