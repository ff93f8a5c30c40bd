"""An entry of `lenses`."""

import re
from typing import Annotated

from pydantic import ConfigDict, Field

from ringfisher.inputs.section import NonNegative, Positive, Section

MULTIPOLE_KEY = re.compile(r"(a|phi)_([1-9]\d*)")


class MacroParameters(Section):
    """Lengths in arcsec; angles in radians, counter-clockwise from +x. Also a_ℓ and phi_ℓ."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    x0: float = 0.0
    y0: float = 0.0
    einstein_radius: Positive = 1.5
    t: Annotated[float, Field(gt=0, lt=2)] = 1.0
    q: Annotated[float, Field(ge=0.05, le=1)] = 1.0
    phi: float = 0.0
    gamma_ext: Annotated[NonNegative, Field(lt=1)] = 0.0
    phi_ext: float = 0.0

    @classmethod
    def knows(cls, key: str) -> bool:
        return super().knows(key) or bool(MULTIPOLE_KEY.fullmatch(key))

    @property
    def multipoles(self) -> set[int]:
        """The orders that this lens sets."""
        return {int(key.split("_")[1]) for key in self.__pydantic_extra__}
