"""The `macro` section, and an entry of `lenses`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from ringfisher.io.settings.geometry import OwnRedshifts
from ringfisher.io.settings.instrument import MOST_BANDS, Mask, ObservedNoise, Plane, Psf
from ringfisher.io.settings.marginalization import PriorShape
from ringfisher.io.settings.section import (
    Auto,
    Count,
    File,
    Integer,
    Name,
    NonNegative,
    Positive,
    Section,
    Several,
    nearest,
)
from ringfisher.io.settings.visibilities import ObservedVisibilities
from ringfisher.locations import PACKAGE

MULTIPOLE_KEY = re.compile(r"(a|phi)_([1-9]\d*)")
# A fit solves for its source in a dense matrix, at a cost that is the sixth power of this.
MOST_NODES = 64
DATA = ("observation", "bands", "visibilities", "coolest")


class MacroParameters(Section):
    """Lengths in arcsec; angles in radians, counter-clockwise from +x. Also a_ℓ and phi_ℓ."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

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


def _optional_part(name: str) -> str:
    """By the names of the files, since loading them would load torch."""
    known = sorted(file.stem for file in (PACKAGE / "model/mass/optional").glob("[!_]*.py"))
    if name not in known:
        raise ValueError(f"there is no part '{name}'. {nearest(name, known)}")
    return name


class Macro(Section):
    parametrization: Literal["cartesian", "polar"] = "cartesian"
    multipoles: Several[Annotated[Integer, Field(ge=2, le=50)]] = (3, 4, 5)
    parts: Several[Annotated[str, AfterValidator(_optional_part)]] = ()
    # In the fit of an observed lens: the r.m.s. of a_4/θ_E, and the standard deviation of t.
    multipole_prior: Annotated[float, Field(ge=1e-6, le=0.1)] = 0.01
    slope_prior: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.15


class ObservationFiles(Section):
    image: Plane
    noise: ObservedNoise = ObservedNoise()
    psf: Psf | None = None  # by default the one in the image's file
    mask: Mask | None = None
    pixel_scale: Auto[Annotated[float, Field(ge=1e-6, le=1e3)]] = None


class BandFile(Section):
    """One FITS file with each band's image, noise and PSF. By default all of them are used."""

    file: File
    use: Several[Name] = ()
    mask: Mask | None = None
    pixel_scale: Auto[Annotated[float, Field(ge=1e-6, le=1e3)]] = None


def _bands(value: Any) -> Any:
    """Settled here, since a union would report the failure of each of its members."""
    value = {"file": value} if isinstance(value, str | Path) else value
    if value is None or isinstance(value, BandFile):
        return value
    if isinstance(value, Mapping) and value.keys() & BandFile.model_fields.keys():
        return BandFile.model_validate(value)
    table = Annotated[dict[Name, ObservationFiles], Field(min_length=1, max_length=MOST_BANDS)]
    return TypeAdapter(table).validate_python(value)


class OwnAnnulus(Section):
    """An observed lens's annulus. `auto` radii enclose its arcs."""

    r_in: Auto[Positive] = None
    r_out: Auto[Positive] = None
    m_max: Auto[Annotated[Integer, Field(ge=0, le=5000)]] = None
    n_max: Auto[Annotated[Count, Field(le=500)]] = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.r_in and self.r_out and not 0.01 <= self.r_in / self.r_out <= 0.999:
            raise ValueError("r_in must be between 0.01 and 0.999 times r_out; change one of them")
        return self


class Reconstruction(PriorShape):
    """The prior and the grid with which an observed lens's source is fitted."""

    kind: Literal["adaptive", "gradient", "curvature", "matern", "tikhonov"] = "adaptive"  # type: ignore[assignment]
    resolution: Auto[Annotated[Count, Field(ge=8, le=512)]] = None

    @property
    def nodes(self) -> int:
        """Along a side of the mesh. An adaptive one needs fewer than an even one."""
        return min(self.resolution or (40 if self.kind == "adaptive" else MOST_NODES), MOST_NODES)


class Place(Section):
    """About this far from the middle of the image, in arcsec."""

    x0: float
    y0: float


class Satellite(Place):
    """A galaxy beside the lens."""

    einstein_radius: Positive = 0.1


def _none_is_empty(value: Any) -> Any:
    return () if value is not None and str(value).lower() in ("none", "false", "no") else value


class FitChoices(Section):
    """All that a fit reads of a lens's settings."""

    annulus: OwnAnnulus = OwnAnnulus()
    source_fov: Auto[Positive] = None
    reconstruction: Reconstruction = Reconstruction()
    mask_cosmic_rays: bool = True


class Lens(FitChoices, MacroParameters):
    """Simulated, unless it has one of `DATA`. The other keys go with those."""

    model_config = ConfigDict(extra="allow")

    # For an observed lens it is a hint, and `auto` leaves the search to find it.
    einstein_radius: Auto[Positive] = None  # type: ignore[assignment]
    observation: ObservationFiles | None = None
    bands: Annotated[BandFile | dict[Name, ObservationFiles] | None, BeforeValidator(_bands)] = None
    visibilities: ObservedVisibilities | None = None
    coolest: File | None = None
    redshifts: OwnRedshifts | None = None
    lens_light: Auto[bool] = None
    refit: bool = False
    satellites: Annotated[Several[Satellite], Field(max_length=5)] = ()
    # With `auto` they are found. Otherwise they are those that are listed.
    neighbours: Annotated[
        Auto[Annotated[Several[Place], Field(max_length=20)]], BeforeValidator(_none_is_empty)
    ] = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        brought = self.observation or self.satellites or self.parameters != MacroParameters()
        if self.coolest and brought:
            raise ValueError("a coolest file brings its own data and mass model; remove the others")
        if len(given := [name for name in DATA if getattr(self, name)]) > 1:
            raise ValueError(f"it has both {given[0]} and {given[1]}; keep one")
        if self.visibilities and self.lens_light:
            raise ValueError("lens_light is not fitted in visibilities; subtract it from them")
        if self.visibilities and self.neighbours:
            raise ValueError("neighbours are not fitted in visibilities; subtract them first")
        for name in sorted(Lens.model_fields.keys() - MacroParameters.model_fields.keys()):
            if not self.is_observed and getattr(self, name) != Lens.model_fields[name].default:
                raise ValueError(
                    f"{name} is for a lens with `observation` or `coolest`, `bands` or "
                    "`visibilities`; a simulated lens takes the settings at the top of the file"
                )
        if self.coolest or not given:
            vars(self)["einstein_radius"] = self.parameters.einstein_radius
        return self

    @property
    def is_observed(self) -> bool:
        return any(getattr(self, name) for name in DATA)

    @property
    def parameters(self) -> MacroParameters:
        own = {name: getattr(self, name) for name in MacroParameters.model_fields}
        own = {name: value for name, value in own.items() if value is not None}
        return MacroParameters(**own, **self.__pydantic_extra__)
