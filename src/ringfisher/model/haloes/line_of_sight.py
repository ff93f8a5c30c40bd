"""Haloes off the lens plane, whose deflections the main lens acts on.

With the main lens's α and H = ∂α/∂θ, and a halo's lever b, a ray's β falls by

    (1 − |b| H) α_h(θ)   in front, to first order;      α_h(θ − b α(θ))   behind, exactly.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response

# Of the planes between which a lens's sensitivity is interpolated, besides its own.
LEVERS = (-0.85, -0.55, -0.25, 0.25, 0.55, 0.85)
# In arcsec, for H. Forward-mode autodiff takes ten times as long.
STEP = 1e-6


@dataclass(frozen=True)
class MainLens:
    """At the rays θ [..., 2]."""

    theta: Tensor
    alpha: Tensor  # [..., 2]
    hessian: Tensor  # [..., 2, 2]

    @classmethod
    def at(cls, lens: Lens, theta: Tensor) -> "MainLens":
        steps = STEP * theta.new_ones(2).diag()
        alpha, *moved = (lens.deflection(theta + step).nan_to_num() for step in (0, *steps))
        return cls(theta, alpha, (torch.stack(moved, dim=-1) - alpha[..., None]) / STEP)

    @property
    def lensing_matrix(self) -> Tensor:
        return self.theta.new_ones(2).diag() - self.hessian

    def in_plane(self, response: Response, lever: float) -> Response:
        """The response to a deflection in that plane, whose own angles its rays then have."""
        if lever >= 0:
            return replace(response, theta=self.theta - lever * self.alpha)
        bent = torch.einsum("...d,...de->...e", response.sensitivity, self.hessian)
        return replace(response, sensitivity=response.sensitivity + lever * bent)

    def without_sheets(self, alpha: Tensor) -> Tensor:
        """Less the part that uniform sheets of mass in any planes would make.

        The distances count the field's mean density already, and no image can show such sheets.
        """
        sheets = torch.stack([self.theta, self.alpha], dim=-1).flatten(0, -3)
        even = (sheets - sheets.mean(0)).flatten(0, 1)
        amplitudes = torch.linalg.pinv(even.T @ even) @ (even.T @ alpha.flatten())
        return alpha - (sheets @ amplitudes).reshape(alpha.shape)

    def deflection(self, haloes: Haloes) -> Tensor:
        """[..., 2] the fall of β, for haloes in any planes."""
        lever = torch.zeros_like(haloes.scale_radius) if haloes.lever is None else haloes.lever
        behind, front, step = lever.clamp(min=0), lever.clamp(max=0), haloes.at_once(len(haloes))
        rays = (each.flatten(0, self.theta.ndim - 2).split(step) for each in vars(self).values())
        parts = []
        for theta, alpha, hessian in zip(*rays, strict=True):
            offset = theta[..., None] - alpha[..., None] * behind - haloes.position.T
            each = offset * haloes.mean_convergence(offset.square().sum(1, keepdim=True).sqrt_())
            parts.append(each.sum(2) + (hessian @ (each @ front)[..., None])[..., 0])
        return torch.cat(parts).reshape(self.theta.shape)
