"""The elliptical power law, as caustics has it, and the external shear about its centre."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.mass.part import (
    LACKING,
    Deflector,
    Estimates,
    Host,
    Oriented,
    Parameter,
    amplitudes,
    position,
)

# Below this ellipticity the position angle is round-off, and the EPL is expanded about a circle.
ROUND = 1e-8
# Roughly how galaxies scatter: each component of e = (1 − q)/(1 + q) about their light's, and of
# the shear about zero. The last is the share to which a start knows θ_E.
ELLIPTICITY, SHEAR, RADIUS = 0.1, 0.05, 0.3
# The bounds of t, unless it is stated beyond them.
SLOPES = 0.3, 1.8


@dataclass(frozen=True)
class PowerLaw(Oriented, Deflector):
    """κ = (2 − t)/2 · (θ_E/√(q x² + y²/q))^t, with A = e. Its size is reported as q."""

    @classmethod
    def of(cls, stated: Mapping[str, float], centre_width: float, slope_width: float) -> Self:
        radius, q, phi = stated["einstein_radius"], stated.get("q", 1.0), stated.get("phi", 0.0)
        t = stated["t"]
        parameters = [
            *position("", stated["x0"], stated["y0"], centre_width),
            Parameter("einstein_radius", radius, RADIUS * radius, low=1e-3 * radius),
            Parameter("t", t, slope_width, min(t, SLOPES[0]), max(t, SLOPES[1])),
            *amplitudes("e", cmath.rect(_opposite(q), 2 * phi), ELLIPTICITY),
        ]
        return cls(parameters, 2, ("q", "phi"), (_opposite(q), phi))

    @property
    def einstein_radius(self) -> float:
        return self.parameters[2].value

    @property
    def is_physical(self) -> bool:
        return super().is_physical and self.size_and_angle[0] < 0.75

    def host(self, values: Tensor) -> Host:
        return Host(values[:2], values[4:])

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        from caustics import func  # takes seconds, and most jobs read rays already traced

        (x0, y0, radius, t, e_cos, e_sin), size = values.unbind(), self.size_and_angle[0]
        # The series falls as eⁿ; caustics' default of 18 terms is short for flat lenses.
        terms = 2 + math.ceil(math.log(1e-15) / math.log(max(size, ROUND)))

        def epl(e: Tensor, phi: Tensor) -> Tensor:
            shape = x0, y0, (1 - e) / (1 + e), phi, radius, t
            alpha = func.reduced_deflection_angle_epl(*shape, *theta.unbind(-1), terms, 1)
            return torch.stack(alpha, dim=-1)

        if size > ROUND:
            return epl(torch.hypot(e_cos, e_sin), torch.atan2(e_sin, e_cos) / 2)
        # To first order the two components add, and each is smooth through zero.
        zero = torch.zeros_like(e_cos)
        return epl(e_cos, zero) + epl(e_sin, zero + math.pi / 4) - epl(zero, zero)

    def polar(self) -> tuple[list[str], np.ndarray]:
        names, slopes = super().polar()
        slopes[:, -2] *= -((1 + self.size_and_angle[0]) ** 2) / 2
        return names, slopes

    def oddity(self, odd: list[Parameter]) -> str:
        x0, y0, radius, t, *shape = self.parameters
        seen = []
        if x0 in odd or y0 in odd:
            gap = math.hypot(x0.value - x0.mean, y0.value - y0.mean)
            seen.append(f"lies {gap:.2f}″ from where its light, or x0 and y0, would put it")
        if radius in odd:
            seen.append(f"has an Einstein radius of {radius.value:.2f}″, not {radius.mean:.2f}″")
        if t in odd:
            how = "steeply" if t.value > t.mean else "slowly"
            seen.append(f"falls off too {how} for a galaxy (t = {t.value:.2f})")
        if any(each in odd for each in shape):
            q = _opposite(self.size_and_angle[0])
            seen.append(f"is flattened or turned quite unlike its light (q = {q:.2f})")
        return f"The lens's mass {' and '.join(seen)}. {LACKING}"

    def derived(self, covariance: np.ndarray) -> Estimates:
        found = super().derived(covariance)
        e, error = found["q"]
        return found | {"q": (_opposite(e), 2 * error / (1 + e) ** 2)}


@dataclass(frozen=True)
class Shear(Oriented):
    """α = (γ₁ x + γ₂ y, γ₂ x − γ₁ y)."""

    @classmethod
    def of(cls, size: float, angle: float) -> Self:
        parameters = amplitudes("gamma", cmath.rect(size, 2 * angle), SHEAR)
        return cls(parameters, 2, ("gamma_ext", "phi_ext"), (size, angle))

    @property
    def is_physical(self) -> bool:
        return self.size_and_angle[0] < 0.5

    def oddity(self, odd: list[Parameter]) -> str:
        return (
            f"The fit needs an external shear of {self.size_and_angle[0]:.2f}, as if a galaxy or a "
            f"group stood close by. {LACKING}"
        )

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return (theta - host.centre) @ torch.stack([values, torch.stack([values[1], -values[0]])])


def _opposite(ratio: float) -> float:
    """e from q, and q from e."""
    return (1 - ratio) / (1 + ratio)
