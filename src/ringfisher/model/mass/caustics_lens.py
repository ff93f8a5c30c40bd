"""A user's own caustics lens as the main galaxy."""

import copy
import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from ringfisher.errors import InputError
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Deflector, Estimates, Host, Parameter
from ringfisher.model.mass.power_law import RADIUS

# The names that caustics gives to a position.
AXES = {"x0": 0, "y0": 1}
# How far a fit stays inside a bound. At one, as at an SIE's q = 1, caustics can be singular.
MARGIN = 1e-5


@dataclass(frozen=True)
class CausticsLens(Deflector):
    """Every parameter of the lens is free, except its redshifts and its cosmology."""

    lens: Any  # a ThinLens
    device: torch.device

    @classmethod
    def of(cls, lens: Any, device: torch.device) -> Self:
        from caustics import Cosmology

        lens = copy.deepcopy(lens).to(device=device, dtype=torch.float64)
        for parameter in (each for each in lens.all_params if not each.pointer):
            of_cosmology = any(isinstance(parent, Cosmology) for parent in parameter.parents)
            if of_cosmology or parameter.name in ("z_l", "z_s"):
                # A NaN is harmless unless the deflection needs it.
                parameter.to_static(torch.nan if parameter.value is None else parameter.value)
            elif parameter.value is None:
                raise InputError(
                    f"The lens's parameter {parameter.name} has no value. Give it one."
                )
            else:
                parameter.to_dynamic()
        parameters, seen = [], Counter[str]()
        for each in lens.dynamic_params:
            low, high = (
                end if given is None else float(given.flatten()[0])
                for given, end in zip(each.valid, (-math.inf, math.inf), strict=True)
            )
            for value in each.value.flatten().tolist():
                seen[each.name] += 1
                name = each.name + f"_{seen[each.name]}" * (seen[each.name] > 1)
                if each.cyclic:
                    parameters.append(Parameter(name, value, period=high - low))
                else:
                    axis = AXES.get(each.name)
                    parameters.append(Parameter(name, value, low=low, high=high, axis=axis))
        return cls(parameters, lens, device)

    def with_priors(self) -> Self:
        """Each parameter may move the ring by as much as a start's θ_E is unsure."""
        inside = self.changed(_inside_its_bounds)
        radius = inside.einstein_radius
        shifts = Lens([inside]).shifts(self._ring(radius)).square().sum(1).mean(0).sqrt().tolist()
        # One that does nothing yet, as a round lens's angle, has a width of its own size or of 1.
        widths = (
            RADIUS * radius / max(shift, RADIUS * radius / max(abs(value), 1))
            for shift, value in zip(shifts, self.values, strict=True)
        )
        return inside.changed(lambda each: replace(each, width=next(widths)))

    @cached_property
    def einstein_radius(self) -> float:
        """Of the circle within which the mean convergence is 1."""

        def excess(radius: float) -> float:
            ring, lens = self._ring(radius), Lens([self])
            outward = ring - ring.mean(0)
            return float((lens.deflection(ring) * outward).sum(1).mean()) / radius**2 - 1

        if not excess(1e-2) > 0 > excess(1e2):
            raise InputError("The lens has no Einstein radius, so it cannot be fitted to arcs.")
        return float(brentq(excess, 1e-2, 1e2))

    def host(self, values: Tensor) -> Host:
        axes, none = [each.axis for each in self.parameters], values.new_zeros(2)
        return Host(values[[axes.index(0), axes.index(1)]] if 0 in axes else none, none)

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return torch.stack(self.lens.reduced_deflection_angle(*theta.unbind(-1), values), dim=-1)

    def derived(self, covariance: np.ndarray) -> Estimates:
        lens, radius = Lens([self]), self.einstein_radius
        moved = np.array([lens.at(lens.values + s).einstein_radius for s in np.diag(lens.steps)])
        slopes = (moved - radius) / lens.steps
        return {"einstein_radius": (radius, math.sqrt(slopes @ covariance @ slopes))}

    def _ring(self, radius: float) -> Tensor:
        """θ [point, 2] about its centre."""
        angles = np.linspace(0, math.tau, 64, endpoint=False)
        points = Lens([self]).centre + radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return torch.as_tensor(points, device=self.device)


def _inside_its_bounds(parameter: Parameter) -> Parameter:
    low, high = parameter.low + MARGIN, parameter.high - MARGIN
    value = min(max(parameter.value, low), high)
    return replace(parameter, value=value, mean=value, low=low, high=high)
