"""A halo whose inner slope γ is free: ρ ∝ x^−γ (1 + x)^(γ − 3), with x = r/r_s. NFW's is 1.

It has a `Halo`'s first four parameters, and then γ.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.mass.halo import CORE
from ringfisher.model.mass.part import Host, Part

# ln x, at which the profile is tabulated. Interpolating it errs by 1e-5.
FIRST, LAST, KNOTS = -12.0, 6.0, 1200
NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class Cusp(Part):
    aperture: float  # arcsec

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        log_convergence, log_radius, slope = values[2:]
        knots = torch.linspace(FIRST, LAST, KNOTS, dtype=values.dtype, device=values.device)
        table, offset = projected_mass(knots.exp(), slope).log() - 2 * knots, theta - values[:2]

        def log_mean(squared: Tensor) -> Tensor:
            """ln κ̄ at that r², but for a constant."""
            place = (squared.log() / 2 - log_radius - FIRST) * ((KNOTS - 1) / (LAST - FIRST))
            below = place.detach().clamp(0, KNOTS - 2).long()
            return torch.lerp(table[below], table[below + 1], place - below)

        here = log_mean(offset.square().sum(-1, keepdim=True) + CORE**2)
        edge = log_mean(values.new_tensor([self.aperture**2]))
        return offset * (log_convergence + here - edge).exp()


def projected_mass(x: Tensor, slope: Tensor) -> Tensor:
    """[x] in the cylinder of that radius, over 4π ρ_s r_s³, for γ < 3.

    With a = 3 − γ and T = x/(1 + x), the sphere and what lies beyond it hold

        (Tᵃ/a) ∫₀¹ ds / (1 − T s^(1/a))    and    ∫₀^(π/2) (x/(x + sin φ))ᵃ tan(φ/2) cos φ dφ
    """
    v, weights, a = x.new_tensor(NODES + 1) / 2, x.new_tensor(WEIGHTS) / 2, 3 - slope
    # The nodes crowd where an integrand is steep: at both ends of s, and at φ = 0.
    x, s, angle = x[:, None], v * v * (3 - 2 * v), v**4 * (math.pi / 2)
    share = x / (1 + x)
    sphere = share**a / a / (1 - share * s ** (1 / a)) * 6 * v * (1 - v)
    beyond = (x / (x + angle.sin())) ** a * (angle / 2).tan() * angle.cos() * math.tau * v**3
    return (sphere + beyond) @ weights
