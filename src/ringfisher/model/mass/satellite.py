"""A galaxy beside the main one: an isothermal sphere."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from ringfisher.model.mass.part import LACKING, Host, Parameter, Part, position

# In arcsec. It keeps the deflection smooth at the centre.
CORE = 1e-3
# In arcsec: of its mass about its light, and of its Einstein radius about the user's.
OFFSET, RADIUS = 0.03, 0.15


@dataclass(frozen=True)
class Satellite(Part):
    @classmethod
    def of(cls, number: int, x0: float, y0: float, einstein_radius: float) -> Self:
        prefix = f"satellite_{number}_"
        radius = Parameter(f"{prefix}einstein_radius", einstein_radius, RADIUS, low=0)
        return cls([*position(prefix, x0, y0, OFFSET), radius])

    def oddity(self, odd: list[Parameter]) -> str:
        if (radius := self.parameters[2]) in odd:
            return (
                f"A satellite needs an Einstein radius of {radius.value:.2f}″, and "
                f"{radius.mean:.2f}″ was expected. Give that as its `einstein_radius`."
            )
        return f"A satellite's mass has moved off its light. Check its x0 and y0. {LACKING}"

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        x, y = (offset := theta - values[:2]).unbind(-1)
        return (values[2] * (x * x + y * y + CORE**2).rsqrt())[..., None] * offset


@dataclass(frozen=True)
class NeighbourMass(Satellite):
    """That of a neighbour whose light alone says how much to expect."""

    @classmethod
    def expected(cls, number: int, x0: float, y0: float, radius: float) -> Self:
        """For an Einstein radius of `radius` ± `radius`, so that it may well have none."""
        prefix = f"neighbour_{number}_"
        size = Parameter(f"{prefix}einstein_radius", radius, radius, low=0)
        return cls([*position(prefix, x0, y0, OFFSET), size])

    def oddity(self, odd: list[Parameter]) -> str:
        if (radius := self.parameters[2]) in odd:
            return (
                f"A neighbour needs an Einstein radius of {radius.value:.2f}″, far more than its "
                "light suggests. If it is no arc, name it under `satellites` with that radius."
            )
        return f"A neighbour's mass has moved off its light. {LACKING}"
