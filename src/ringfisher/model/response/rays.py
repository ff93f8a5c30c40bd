"""Rays traced through the fiducial macro-model: all that later steps need of the lens."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import Lens


@dataclass(frozen=True)
class Rays:
    theta: Tensor  # [pixel, ray, 2] arcsec, image plane
    beta: Tensor  # [pixel, ray, 2] arcsec, source plane
    footprint: Tensor  # [pixel, ray, 2, 2] arcsec², A Σ_θ Aᵀ
    macro_derivatives: Tensor  # [pixel, ray, 2, parameter] ∂α/∂parameter
    parameters: list[str]

    @classmethod
    def trace(
        cls, lens: Lens, pixels: PixelGrid, parametrization: str | None = "cartesian"
    ) -> "Rays":
        """β = θ − α(θ), and the image of each sub-pixel, whose Σ_θ is its width²/12.

        The derivatives are by the `cartesian` parameters, or the `polar` ones, or none.
        """
        theta = pixels.rays()
        theta = _clear_of_singularities(
            theta, theta.new_tensor(lens.centre), pixels.ray_spacing / 4
        )
        derivatives, names = theta[..., None][..., :0], []
        if parametrization:
            derivatives, names = lens.derivatives(theta), list(lens.named)
        if parametrization == "polar":
            labels, slopes = zip(*(part.polar() for part in lens.parts), strict=True)
            derivatives = derivatives @ torch.block_diag(*map(theta.new_tensor, slopes))
            names = [name for each in labels for name in each]
        lensing = lens.lensing_matrix(theta)
        footprint = lensing @ lensing.mT * pixels.ray_spacing**2 / 12
        return cls(theta, theta - lens.deflection(theta), footprint, derivatives, names)


def _clear_of_singularities(theta: Tensor, centre: Tensor, distance: float) -> Tensor:
    """The lensing matrix diverges at the lens centre, and the modes' deflection at the origin."""
    half_gap = float(centre.norm()) / 2
    if half_gap < distance:  # moving off one could land on the other, so clear both at once
        return _keep_off(theta, centre / 2, distance + half_gap)
    return _keep_off(_keep_off(theta, torch.zeros_like(centre), distance), centre, distance)


def _keep_off(theta: Tensor, point: Tensor, distance: float) -> Tensor:
    """Move a ray that is nearer than `distance` to `point` out to that distance."""
    offset = theta - point
    angle = torch.atan2(offset[..., 1], offset[..., 0])
    moved = point + distance * torch.stack([angle.cos(), angle.sin()], dim=-1)
    return torch.where(offset.norm(dim=-1, keepdim=True) < distance, moved, theta)
