"""Pixel grids and the rays that sample them. Pixel centres are at (i − (n − 1)/2)·Δ."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor


def centres(count: int, step: float, device: torch.device) -> Tensor:
    """[count] cell centres, symmetric about zero."""
    return (torch.arange(count, dtype=torch.float64, device=device) - (count - 1) / 2) * step


def grid_points(shape: tuple[int, ...], step: float, device: torch.device) -> Tensor:
    """[y, x, 2] the (x, y) of each cell centre."""
    y, x = (centres(count, step, device) for count in shape)
    return torch.stack(torch.meshgrid(x, y, indexing="xy"), dim=-1)


@dataclass(frozen=True)
class PixelGrid:
    """An image. Vectors hold the pixels of `mask`, in row-major order."""

    pixel_scale: float  # arcsec
    subsamples: int  # rays along each side of a pixel
    mask: Tensor  # [y, x] bool
    # Only a further band of an observed lens is off the origin, or turned.
    centre: tuple[float, float] = (0.0, 0.0)
    axes: np.ndarray = field(default_factory=lambda: np.eye(2))  # its x and y, as columns

    @property
    def ray_spacing(self) -> float:
        return self.pixel_scale / self.subsamples

    def points(self) -> Tensor:
        """θ [y, x, 2] of every pixel centre, in arcsec."""
        own = self._turned(grid_points(self.mask.shape, self.pixel_scale, self.mask.device))
        return own + own.new_tensor(self.centre)

    def rays(self) -> Tensor:
        """θ [pixel, ray, 2] in arcsec: the centres of each pixel's sub-pixels."""
        offsets = grid_points((self.subsamples,) * 2, self.ray_spacing, self.mask.device)
        return self.points()[self.mask][:, None] + self._turned(offsets).reshape(-1, 2)

    def image(self, data: Tensor) -> Tensor:
        """[..., pixel] → [..., y, x], with NaN outside the mask."""
        image = data.new_full((*data.shape[:-1], *self.mask.shape), torch.nan)
        image[..., self.mask] = data
        return image

    def _turned(self, own: Tensor) -> Tensor:
        return own @ own.new_tensor(self.axes.T.copy())
