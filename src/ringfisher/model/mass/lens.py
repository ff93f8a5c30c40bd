"""A lens: parts of mass, of which the first is the main galaxy. Lengths are in arcsec.

Its parameters are plain numbers, so it lives on no device, and works on that of the rays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.part import Deflector, Estimates, Parameter, Part

# Of a parameter, for its derivative. Forward-mode autodiff takes ten times as long.
STEP = 1e-7


@dataclass(frozen=True)
class Lens:
    """Vectors hold the parameters of one part after another."""

    parts: list[Part]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [each for part in self.parts for each in part.parameters]

    @cached_property
    def slices(self) -> list[slice]:
        """Each part's place in a vector."""
        ends = accumulate((len(part.parameters) for part in self.parts), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    def each(self, field: str) -> np.ndarray:
        """[parameter] that field of `Parameter`."""
        return np.array([getattr(each, field) for each in self.parameters], dtype=float)

    @property
    def values(self) -> np.ndarray:
        return self.each("value")

    @property
    def named(self) -> dict[str, float]:
        return {each.name: each.value for each in self.parameters}

    @property
    def translation(self) -> np.ndarray:
        """[parameter, 2] their changes as the whole lens moves along x, and along y."""
        return 1.0 * (self.each("axis")[:, None] == [0, 1])

    @property
    def steps(self) -> np.ndarray:
        return STEP * abs(self.values).clip(min=1)

    @property
    def deflector(self) -> Deflector:
        first = self.parts[0]
        assert isinstance(first, Deflector)
        return first

    @property
    def einstein_radius(self) -> float:
        return self.deflector.einstein_radius

    @property
    def centre(self) -> np.ndarray:
        """(x, y) of the main galaxy, where the deflection may be singular."""
        return self.deflector.host(torch.from_numpy(self.values[self.slices[0]])).centre.numpy()

    @property
    def haloes(self) -> list[Halo]:
        return [part for part in self.parts if isinstance(part, Halo)]

    @property
    def penalty(self) -> float:
        """−2 ln of its prior, less that at the mean."""
        return sum(part.penalty for part in self.parts)

    @property
    def is_physical(self) -> bool:
        return all(part.is_physical for part in self.parts)

    def changed(self, change: Callable[[Parameter], Parameter]) -> "Lens":
        return Lens([part.changed(change) for part in self.parts])

    def at(self, values: np.ndarray) -> "Lens":
        return Lens([p.at(values[own]) for p, own in zip(self.parts, self.slices, strict=True)])

    def with_values(self, **values: float) -> "Lens":
        return self.changed(lambda each: replace(each, value=values.get(each.name, each.value)))

    def shifted(self, x: float, y: float) -> "Lens":
        """With every part, and its prior, moved."""

        def moved(each: Parameter) -> Parameter:
            step = 0 if each.axis is None else float((x, y)[each.axis])
            return replace(each, value=each.value + step, mean=each.mean + step)

        return self.changed(moved)

    def estimates(self, covariance: np.ndarray) -> Estimates:
        """Of its parameters, and then of what each part derives from them."""
        errors = np.sqrt(covariance.diagonal()).tolist()
        found = {p.name: (p.value, e) for p, e in zip(self.parameters, errors, strict=True)}
        for part, own in zip(self.parts, self.slices, strict=True):
            found |= part.derived(covariance[own, own])
        return found

    def deflection(self, theta: Tensor, values: Tensor | None = None) -> Tensor:
        """θ − β [..., 2] at θ [..., 2], differentiable in θ and in `values` [parameter].

        Haloes off the lens's plane act on its rays and it on theirs, but not on each other's.
        """
        values = theta.new_tensor(self.values) if values is None else values
        host = self.deflector.host(values[self.slices[0]])
        parts = [
            (p, values[own], _lever(p)) for p, own in zip(self.parts, self.slices, strict=True)
        ]

        def in_plane(at: Tensor) -> Tensor:
            first, *rest = (p.deflection(own, at, host) for p, own, lever in parts if not lever)
            return sum(rest, first)

        front = [(b, p.deflection(own, theta, host)) for p, own, b in parts if b < 0]
        main = in_plane(sum((lever * alpha for lever, alpha in front), theta))
        behind = [
            part.deflection(own, theta - lever * (main - in_plane(own[None, :2])[0]), host)
            for part, own, lever in parts
            if lever > 0
        ]
        return sum([*(alpha for _, alpha in front), *behind], main)

    def trace(self, theta: Tensor) -> Tensor:
        """β [..., 2]. A ray through the lens's very centre is sent far away."""
        return (theta - self.deflection(theta)).nan_to_num(1e3, 1e3, 1e3)

    def lensing_matrix(self, theta: Tensor) -> Tensor:
        """A = ∂β/∂θ, [..., 2, 2]."""
        moved = torch.func.jacfwd(lambda shift: theta + shift - self.deflection(theta + shift))
        return moved(theta.new_zeros(2))

    def derivatives(self, theta: Tensor) -> Tensor:
        """∂α/∂parameters [..., 2, parameter], to round-off."""
        return torch.func.jacfwd(self.deflection, 1)(theta, theta.new_tensor(self.values))

    def shifts(self, theta: Tensor) -> Tensor:
        """∂β/∂parameters [..., 2, parameter], by differences."""
        values, steps = theta.new_tensor(self.values), theta.new_tensor(self.steps)
        host, columns = self.deflector.host(values[self.slices[0]]), []
        for part, own in zip(self.parts, self.slices, strict=True):
            trials = [values, *(values + steps.diag()[own])]
            if part is self.deflector or any(map(_lever, self.parts)):  # it changes the others too
                alpha, *moved = (self.deflection(theta, each) for each in trials)
            else:
                alpha, *moved = (part.deflection(each[own], theta, host) for each in trials)
            columns += [alpha - each for each in moved]
        return torch.stack(columns, dim=-1) / steps


def _lever(part: Part) -> float:
    return part.lever if isinstance(part, Halo) else 0.0
