"""The `haloes`, `populations`, `subhalos` and `forecast` sections."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.section import (
    Auto,
    Count,
    File,
    Name,
    NonNegative,
    Positive,
    Section,
    Several,
)

# In dex, of a halo's concentration, unless the relation is the paper's.
SCATTER = 0.15


class HaloRelations(Section):
    """The section `haloes`."""

    relations: Auto[Literal["paper", "colossus"]] = None
    scatter: Auto[Annotated[float, Field(ge=0, le=0.5)]] = None
    subhaloes: Auto[Literal["field", "moline"]] = None
    # Over the host's virial radius. Most subhaloes that are seen on a ring lie far along the ray.
    subhalo_distance: Annotated[float, Field(ge=0.01, le=1)] = 0.3

    def settled(self, as_in_the_paper: bool) -> "HaloRelations":
        """With a value for each `auto`."""
        relations = self.relations or ("paper" if as_in_the_paper else "colossus")
        usual = SCATTER * (relations == "colossus")
        scatter = usual if self.scatter is None else self.scatter
        subhaloes = self.subhaloes or ("field" if relations == "paper" else "moline")
        chosen = {"relations": relations, "scatter": scatter, "subhaloes": subhaloes}
        return self.model_copy(update=chosen)


class Sky(Section):
    """All that turns a halo's mass and redshift into angles, behind one lens."""

    cosmology: str
    redshifts: Redshifts
    haloes: HaloRelations = HaloRelations()


class PopulationModel(Section):
    half_mode_mass: NonNegative = 0.0
    suppression: NonNegative = 1.3
    slope: Annotated[float, Field(ge=0, le=4)] = 1.9
    mass_min: Annotated[float, Field(ge=1e-10)] = 1e6
    mass_max: Annotated[Positive, Field(le=1e16)] = 1e9
    mean_convergence: Annotated[NonNegative, Field(le=1)] = 2e-3
    line_of_sight: Annotated[NonNegative, Field(le=100)] = 0.0
    catalogue: File | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_max <= self.mass_min:
            raise ValueError("make mass_max larger than mass_min")
        if not (self.mean_convergence or self.line_of_sight):
            raise ValueError("it has no haloes; raise mean_convergence or line_of_sight")
        if 0 < self.half_mode_mass < min(100, self.mass_min / 1000):
            raise ValueError("half_mode_mass is in M☉, and not its logarithm or a particle's keV")
        for name, field in type(self).model_fields.items() if self.catalogue else ():
            if name not in ("catalogue", "half_mode_mass") and getattr(self, name) != field.default:
                raise ValueError(f"a catalogue takes the place of {name}; remove one of them")
        return self

    def rough_count(self, field: float, z_source: float) -> float:
        """Cold haloes in a square of side `field` arcsec, for Σ_crit = 10¹¹ M☉/arcsec²."""
        mass = np.geomspace(self.mass_min, self.mass_max, 1000)
        mean_mass = np.average(mass, weights=mass ** (1 - self.slope))
        # The field has about 500 haloes over 10⁶ M☉ in each Mpc³, and an arcsec² has so many Mpc³.
        volume = 3 * (z_source / (z_source + 1.65)) ** 3
        others = self.line_of_sight * 500 * volume * (self.mass_min / 1e6) ** -0.9
        return float((self.mean_convergence * 1e11 / mean_mass + others) * field**2)


class Draw(Sky):
    """All that decides a population's realisations behind one lens."""

    name: str
    model: PopulationModel
    field: float  # arcsec, the side of the square in which haloes are drawn
    seed: int


class Populations(Section):
    realizations: Annotated[Count, Field(le=100_000)] = 100
    models: Annotated[dict[Name, PopulationModel], Field(min_length=1)] = Field(
        default={
            "cdm": PopulationModel(),
            "wdm": PopulationModel(half_mode_mass=9e7),
        }
    )
    window: Auto[tuple[Positive, Positive]] = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("give window as [lowest k, highest k]")
        return self


class Subhalos(Section):
    masses: Annotated[Several[Annotated[float, Field(ge=1e3, le=1e14)]], Field(max_length=100)] = ()
    redshifts: Annotated[Several[Annotated[float, Field(ge=1e-3)]], Field(max_length=20)] = ()
    threshold: Positive = 25.0
    count_to: Annotated[float, Field(ge=1e3, le=1e14)] | None = None
    truncation: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    pixels: Auto[Annotated[Count, Field(ge=2, le=1024)]] = None
    pixel_scale: Auto[Positive] = None


class Forecast(Section):
    significance: Annotated[float, Field(ge=0.5, le=5)] | None = None
    bands: Annotated[Count, Field(le=50)] = 6
