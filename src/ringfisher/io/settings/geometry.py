"""Where the lens, the source and the annulus are."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ringfisher.io.settings.section import Auto, Count, Integer, Positive, Section

_BEHIND = "the source must lie behind the lens; make source larger than lens"


class Redshifts(Section):
    lens: Positive = 0.5
    source: Annotated[Positive, Field(le=1100)] = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.source <= self.lens:
            raise ValueError(_BEHIND)
        return self


class OwnRedshifts(Section):
    """An observed lens's, which have no default. `auto` is the value in its COOLEST file."""

    lens: Auto[Positive] = None
    source: Auto[Annotated[Positive, Field(le=1100)]] = None

    @classmethod
    def expand(cls, values: Any) -> Any:
        return values.model_dump(exclude_unset=True) if isinstance(values, Redshifts) else values

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lens and self.source and self.source <= self.lens:
            raise ValueError(_BEHIND)
        return self


class Annulus(Section):
    r_in: Positive = 1.0
    r_out: Annotated[Positive, Field(le=1e6)] = 2.0
    m_max: Auto[Annotated[Integer, Field(ge=0, le=10**6)]] = None
    n_max: Auto[Annotated[Count, Field(le=10**6)]] = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0.01 <= self.r_in / self.r_out <= 0.999:
            raise ValueError("r_in must be between 0.01 and 0.999 times r_out; change one of them")
        return self

    def orders(self, pixel_scale: float) -> tuple[int, int]:
        """(m_max, n_max); `auto` reaches the Nyquist wavenumber around and across the annulus."""
        around, across = math.pi * self.r_out, self.r_out - self.r_in
        m_max = math.ceil(around / pixel_scale) if self.m_max is None else self.m_max
        return m_max, self.n_max or max(1, math.ceil(across / pixel_scale - 1e-9))

    def mode_count(self, pixel_scale: float) -> int:
        m_max, n_max = self.orders(pixel_scale)
        return (2 * m_max + 1) * n_max

    def mask(self, pixels: int, pixel_scale: float) -> np.ndarray:
        """[y, x] the pixels whose centre has r_in ≤ r ≤ r_out, round-off aside."""
        axis = (np.arange(pixels) - (pixels - 1) / 2) * pixel_scale
        r = np.hypot(axis[:, None], axis)
        return (r >= self.r_in * (1 - 1e-12)) & (r <= self.r_out * (1 + 1e-12))
