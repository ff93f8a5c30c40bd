"""Pixel grids and the rays that sample them. Pixel centres are at (i − (n − 1)/2)·Δ."""

from dataclasses import dataclass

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
    """An image centred on the origin. Vectors hold the pixels of `mask`, in row-major order."""

    pixel_scale: float  # arcsec
    subsamples: int  # rays along each side of a pixel
    mask: Tensor  # [y, x] bool

    @property
    def ray_spacing(self) -> float:
        return self.pixel_scale / self.subsamples

    def points(self) -> Tensor:
        """θ [y, x, 2] of every pixel centre, in arcsec."""
        return grid_points(self.mask.shape, self.pixel_scale, self.mask.device)

    def rays(self) -> Tensor:
        """θ [pixel, ray, 2] in arcsec: the centres of each pixel's sub-pixels."""
        offsets = grid_points((self.subsamples,) * 2, self.ray_spacing, self.mask.device)
        return self.points()[self.mask][:, None] + offsets.reshape(-1, 2)

    def image(self, data: Tensor) -> Tensor:
        """[..., pixel] → [..., y, x], with NaN outside the mask."""
        image = data.new_full((*data.shape[:-1], *self.mask.shape), torch.nan)
        image[..., self.mask] = data
        return image
