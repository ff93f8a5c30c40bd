"""A part of a lens's mass: its parameters with their priors and bounds, and its deflection."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from torch import Tensor

Estimates = dict[str, tuple[float, float]]  # values and their errors, by name
LACKING = "Look for a galaxy nearby to add under `satellites`, or for light to mask that is no arc."


@dataclass(frozen=True)
class Parameter:
    """Its prior is Gaussian, and cut at `low` and `high`. Lengths are in arcsec."""

    name: str
    value: float
    width: float = math.inf
    low: float = -math.inf
    high: float = math.inf
    axis: int | None = None  # 0 if it is a position along x, and 1 along y
    mean: float = math.nan  # by default the value that it starts with
    period: float = math.inf  # of an angle
    scales: bool = False  # whether it is the logarithm of a factor on its part's deflection

    def __post_init__(self) -> None:
        if math.isnan(self.mean):
            object.__setattr__(self, "mean", self.value)

    @property
    def offset(self) -> float:
        """From its mean, in widths."""
        return math.remainder(self.value - self.mean, self.period) / self.width


def position(prefix: str, x: float, y: float, width: float) -> list[Parameter]:
    return [Parameter(f"{prefix}x0", x, width, axis=0), Parameter(f"{prefix}y0", y, width, axis=1)]


def amplitudes(stem: str, amplitude: complex, width: float) -> list[Parameter]:
    """Of cos mφ and sin mφ. Unlike a size and an angle, they lose no direction at zero."""
    cos, sin = amplitude.real, amplitude.imag
    return [Parameter(f"{stem}_cos", cos, width), Parameter(f"{stem}_sin", sin, width)]


class Host(NamedTuple):
    """What the other parts may know of the lens's main galaxy. It moves with its parameters."""

    centre: Tensor  # [2]
    ellipticity: Tensor  # [2] (1 − q)/(1 + q) times cos 2φ and sin 2φ


@dataclass(frozen=True)
class Part(ABC):
    parameters: list[Parameter]

    @abstractmethod
    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        """α [..., 2] at θ [..., 2], in arcsec, differentiable in θ and `values` [parameter]."""

    @property
    def values(self) -> list[float]:
        return [each.value for each in self.parameters]

    @property
    def penalty(self) -> float:
        """−2 ln of its prior, less that at the mean."""
        return sum(each.offset**2 for each in self.parameters)

    @property
    def is_physical(self) -> bool:
        """For any bound that joins several parameters."""
        return all(each.low <= each.value <= each.high for each in self.parameters)

    def changed(self, change: Callable[[Parameter], Parameter]) -> Self:
        return replace(self, parameters=[change(each) for each in self.parameters])

    def at(self, values: np.ndarray) -> Self:
        """With the same priors."""
        given = iter(values.tolist())
        return self.changed(lambda each: replace(each, value=next(given)))

    def polar(self) -> tuple[list[str], np.ndarray]:
        """Its parameters as the paper has them: their names, and ∂ours/∂those."""
        return [each.name for each in self.parameters], np.eye(len(self.parameters))

    def oddity(self, odd: list[Parameter]) -> str:
        """For a fit that leaves these far from their priors: what was seen, and what to do."""
        values = ", ".join(f"{each.name} = {each.value:.3g}" for each in odd)
        return f"The fit needs {values}, far from what was expected. {LACKING}"

    def derived(self, covariance: np.ndarray) -> Estimates:
        """What is reported beside its parameters, for their `covariance`."""
        return {}


@dataclass(frozen=True)
class Deflector(Part):
    """The main galaxy, which is a lens's first part."""

    @property
    @abstractmethod
    def einstein_radius(self) -> float: ...

    @abstractmethod
    def host(self, values: Tensor) -> Host: ...


@dataclass(frozen=True)
class Oriented(Part):
    """Its last two parameters are the `amplitudes` A cos mφ and A sin mφ."""

    order: int  # m
    labels: tuple[str, str]  # of A and φ
    stated: tuple[float, float]  # A and φ as they were given, with any sign or at zero

    def polar(self) -> tuple[list[str], np.ndarray]:
        (names, slopes), (size, angle) = super().polar(), self.size_and_angle
        slopes[-2:, -2:] = self._axes(angle).T * [1, self.order * size]
        return [*names[:-2], *self.labels], slopes

    def derived(self, covariance: np.ndarray) -> Estimates:
        size, angle = self.size_and_angle
        axes = self._axes(angle)
        along, across = np.sqrt((axes @ covariance[-2:, -2:] @ axes.T).diagonal())
        errors = (size, along), (angle, math.atan2(across, size) / self.order)
        return dict(zip(self.labels, errors, strict=True))

    @property
    def size_and_angle(self) -> tuple[float, float]:
        size, phase = cmath.polar(amplitude := complex(*self.values[-2:]))
        unmoved = cmath.rect(self.stated[0], self.order * self.stated[1]) == amplitude
        return self.stated if unmoved else (size, phase / self.order)

    def _axes(self, angle: float) -> np.ndarray:
        """[along A and across it, 2]."""
        cos, sin = math.cos(self.order * angle), math.sin(self.order * angle)
        return np.array([[cos, sin], [-sin, cos]])
