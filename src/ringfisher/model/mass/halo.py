"""One halo as a part of a lens.

It has x0 and y0 in arcsec, and the logarithms of its mean convergence inside an aperture, of its
scale radius in arcsec and, if it is truncated, of τ = r_t/r_s. The data fix the mass in a small
aperture whatever the profile, where they leave M200 and the concentration nearly degenerate.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.part import Host, Parameter, Part, position

# In arcsec. It keeps the deflection smooth at a halo's centre.
CORE = 1e-3
LOGARITHMS = ("log_convergence", "log_radius", "log_truncation")


@dataclass(frozen=True)
class Halo(Part):
    profile: str  # nfw, truncated_nfw or pseudo_jaffe
    aperture: float  # arcsec
    sign: float  # of its mass
    # As `Sightline` has it. Behind the lens, x0 and y0 are where one of its images is seen.
    lever: float = 0.0

    @classmethod
    def of(
        cls,
        place: tuple[float, float],
        kappa_s: float,
        radius: float,
        truncation: float | None = None,
        profile: str = "nfw",
        aperture: float = 1.0,
        number: int = 1,
    ) -> Self:
        """With no prior. An NFW halo with a `truncation` is a truncated one."""
        prefix, logarithms = f"halo_{number}_", [0, math.log(radius)]
        if truncation:
            profile, logarithms = "truncated_nfw", [*logarithms, math.log(truncation)]
        names = zip(LOGARITHMS, logarithms, strict=False)
        own = [*position(prefix, *place, math.inf), *(Parameter(prefix + n, v) for n, v in names)]
        unit = cls(own, profile, aperture, 1.0)
        own[2] = Parameter(
            own[2].name, math.log(abs(kappa_s) / unit.scale_convergence), scales=True
        )
        return cls(own, profile, aperture, math.copysign(1, kappa_s))

    @property
    def prefix(self) -> str:
        """Of its parameters' names."""
        return self.parameters[2].name.removesuffix(LOGARITHMS[0])

    @property
    def place(self) -> np.ndarray:
        """(x, y) in arcsec."""
        return np.array(self.values[:2])

    @property
    def scale_convergence(self) -> float:
        """κ_s, with its sign."""
        return float(self.haloes(torch.tensor(self.values, dtype=torch.float64)).scale_convergence)

    def haloes(self, values: Tensor) -> Haloes:
        mean, radius, *tau = values[2:, None].exp()
        unit = Haloes(values[None, :2], radius, torch.ones_like(mean), tau[0] if tau else None)
        unit = replace(unit, profile=self.profile, core=CORE)
        kappa_s = self.sign * mean / unit.mean_convergence(self.aperture)
        return replace(unit, scale_convergence=kappa_s)

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return self.haloes(values).deflection(theta)
