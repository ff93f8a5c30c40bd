"""A macro-model with a few haloes, whose parameters are free as its own are.

Each halo has x0 and y0 in arcsec, and the logarithms of its mean convergence inside an aperture, of
its scale radius in arcsec and, if it is truncated, of τ = r_t/r_s. The data fix the mass in a small
aperture whatever the profile, where they leave M200 and the concentration nearly degenerate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ringfisher.model.haloes import nfw
from ringfisher.model.mass.macro import MacroModel

# In arcsec. It keeps the deflection smooth at a halo's centre.
CORE = 1e-3


class Perturber(NamedTuple):
    profile: str  # nfw, truncated_nfw or pseudo_jaffe
    aperture: float  # arcsec
    sign: float = 1.0  # of its mass
    # As `Sightline` has it. Behind the lens, x0 and y0 are where one of its images is seen.
    lever: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        truncated = self.profile == "truncated_nfw"
        return ("x0", "y0", "log_convergence", "log_radius", *["log_truncation"] * truncated)

    def shape(self, r: Tensor, parameters: Tensor) -> Tensor:
        """The mean of κ/κ_s inside r [...] arcsec.

        A pseudo-Jaffe sphere has κ = κ_s (1/x − 1/√(1 + x²)), with x = r over its radius.
        """
        x = r / parameters[3].exp()
        if self.profile == "pseudo_jaffe":
            return 4 / (x * (1 + x + (1 + x * x).sqrt()))
        return nfw.mean_convergence(x, parameters[4].exp() if len(parameters) > 4 else None)

    def scale_convergence(self, parameters: Tensor) -> Tensor:
        """κ_s."""
        return parameters[2].exp() / self.shape(parameters.new_tensor(self.aperture), parameters)

    def parameters(
        self, position: Tensor, kappa_s: float, radius: float, truncation: float
    ) -> Tensor:
        """Of a halo with this κ_s, scale radius and τ, if it has one."""
        logs = position.new_tensor([0, math.log(radius), math.log(truncation)])
        unit = torch.cat([position, logs])[: len(self.names)]
        unit[2] = math.log(kappa_s) - self.scale_convergence(unit).log()
        return unit

    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        """α [..., 2] at θ [..., 2]."""
        offset = theta - parameters[:2]
        r = (offset.square().sum(-1, keepdim=True) + CORE**2).sqrt()
        return self.sign * self.scale_convergence(parameters) * self.shape(r, parameters) * offset


@dataclass(frozen=True)
class PerturbedModel(MacroModel):
    """The parameters of `smooth`, and then those of `halo`."""

    smooth: MacroModel  # which can have haloes already; its own values are not read
    halo: Perturber

    @classmethod
    def of(cls, smooth: MacroModel, halo: Perturber, parameters: Tensor) -> "PerturbedModel":
        number = 1 + sum(name.endswith("log_convergence") for name in smooth.names)
        names = (*smooth.names, *(f"halo_{number}_{name}" for name in halo.names))
        return cls(names, torch.cat([smooth.fiducial, parameters]), smooth.multipoles, smooth, halo)

    @property
    def own(self) -> slice:
        """The halo's place among the parameters."""
        return slice(len(self.smooth.names), len(self.names))

    def without_halo(self) -> MacroModel:
        values = self.fiducial[: self.own.start].tolist()
        return self.smooth.with_values(**dict(zip(self.smooth.names, values, strict=True)))

    def with_lever(self, number: int, lever: float) -> "PerturbedModel":
        """With the halo of that `number`, counted from 1, moved along the line of sight."""
        if self.names[-1].startswith(f"halo_{number}_"):
            return replace(self, halo=self.halo._replace(lever=lever))
        assert isinstance(self.smooth, PerturbedModel)
        return replace(self, smooth=self.smooth.with_lever(number, lever))

    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        """θ − β, through the two planes."""
        main, own, lever = parameters[: self.own.start], parameters[self.own], self.halo.lever
        if lever < 0:
            alpha = self.halo.deflection(own, theta)
            return alpha + self.smooth.deflection(main, theta + lever * alpha)
        alpha = self.smooth.deflection(main, theta)
        if lever:
            theta = theta - lever * (alpha - self.smooth.deflection(main, own[None, :2])[0])
        return alpha + self.halo.deflection(own, theta)


def with_haloes(flat: MacroModel, haloes: Sequence[Perturber]) -> MacroModel:
    """From a model that has their parameters, but has lost the haloes themselves in storage."""
    count = len(flat.names) - sum(len(halo.names) for halo in haloes)
    model = MacroModel(flat.names[:count], flat.fiducial[:count], flat.multipoles)
    for halo in haloes:
        values = flat.fiducial[len(model.names) :][: len(halo.names)]
        model = PerturbedModel.of(model, halo, values)
    return model


def haloes_of(model: MacroModel) -> list[Perturber]:
    return [*haloes_of(model.smooth), model.halo] if isinstance(model, PerturbedModel) else []
