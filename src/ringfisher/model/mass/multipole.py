"""Isothermal multipoles about the main galaxy: κ = Re Σ_m c_m e^(imφ)/2r.

With u = e^(iφ) and w = c_m u^m, the complex deflection is u (Re w + i m Im(−w))/(1 − m²). For
m = 1 it is (c̄ ln r + u Re w)/2, with r in arcsec: another unit would only move the source.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass.part import LACKING, Estimates, Host, Oriented, Parameter, amplitudes

# Boxy and discy isophotes are common. The other orders are about half as strong.
OTHER_ORDERS = 0.5
SHAPES = {1: "lopsided", 2: "flattened", 3: "triangular", 4: "boxy or discy"}


@dataclass(frozen=True)
class Multipole(Oriented):
    """κ = a cos m(φ − φ_m)/2r, with a in arcsec."""

    @classmethod
    def of(cls, order: int, size: float, angle: float, width: float) -> Self:
        parameters = amplitudes(f"a_{order}", cmath.rect(size, order * angle), width)
        return cls(parameters, order, (f"a_{order}", f"phi_{order}"), (size, angle))

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return harmonics({self.order: torch.complex(values[0], -values[1])}, theta - host.centre)

    def oddity(self, odd: list[Parameter]) -> str:
        shape, size = SHAPES.get(self.order, "rippled"), abs(self.size_and_angle[0])
        return (
            f"The lens's mass is more {shape} than galaxies are (a_{self.order} = {size:.3f}″). "
            f"If the galaxy has a disc or a bar, raise `macro.multipole_prior`. {LACKING}"
        )

    def derived(self, covariance: object) -> Estimates:
        """Few are measured well enough to have an angle."""
        return {}


def usual_width(order: int, einstein_radius: float, macro: Macro) -> float:
    """Of the prior on each amplitude, in arcsec."""
    share = macro.multipole_prior * (1 if order == 4 else OTHER_ORDERS)
    return share * einstein_radius / math.sqrt(2)


def harmonics(coefficients: Mapping[int, Tensor], offset: Tensor) -> Tensor:
    """α [..., 2] at `offset` [..., 2] from the centre, for the complex c_m of rising orders m."""
    x, y = offset.unbind(-1)
    inverse = (x * x + y * y).clamp(min=1e-300).rsqrt()
    u = torch.complex(x * inverse, y * inverse)
    wave, reached = torch.ones_like(u), 0
    outward = around = uniform = torch.zeros_like(x)
    for m, c in coefficients.items():
        for _ in range(m - reached):
            wave = wave * u
        w, reached = c * wave, m
        if m == 1:
            outward, uniform = outward + w.real / 2, -c.conj() * inverse.log() / 2
        else:
            outward, around = outward + w.real / (1 - m * m), around - w.imag * (m / (1 - m * m))
    return torch.view_as_real(u * torch.complex(outward, around) + uniform)
