"""The `limits` and `survey` sections."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from ringfisher.io.settings.section import Auto, Count, File, Heading, NonNegative, Section, Several

T = TypeVar("T")

# In M☉, of a half-mode mass.
COLDEST, WARMEST = 1e5, 1e14
# The least redshift between a survey's lens and a source that is drawn for it.
LEAST_GAP = 0.2
# In arcsec, of half of a source's light. No telescope here tells a smaller one from it.
SMALLEST_SOURCE = 0.01
# The true rate of false alarms over the search's: mocks give 0.8 to 2.5, and real lenses are rough.
# It was measured down to that rate. Under it, a higher threshold may stop no more misfits.
FALSE_ALARMS, LOWEST_MEASURED_RATE = (0.3, 5.0), 0.01


def _rising(ends: tuple[Any, Any]) -> tuple[Any, Any]:
    if ends[0] > ends[1]:
        raise ValueError("give it as [lowest, highest]")
    return ends


Range = Annotated[tuple[T, T], AfterValidator(_rising)]
Fraction = Annotated[float, Field(ge=1e-6, le=0.5)]
Factor = Annotated[float, Field(ge=0.01, le=100)]


class HaloModel(Section):
    """All of `limits` that a lens's expected detections depend on."""

    masses: Range[Annotated[float, Field(ge=1e3, le=1e13)]] = (1e6, 1e11)
    field_mass_max: Annotated[float, Field(le=1e14)] = 1e12
    slope: Annotated[float, Field(ge=0, le=4)] = 1.9
    suppression: NonNegative = 1.3
    line_of_sight: Annotated[NonNegative, Field(le=100)] = 1.0

    @model_validator(mode="after")
    def _wide(self) -> Self:
        if self.masses[0] == self.masses[1]:
            raise ValueError("masses: give two different masses, in M☉")
        if self.field_mass_max <= self.masses[0]:
            raise ValueError("make field_mass_max, in M☉, larger than the first of masses")
        return self


class Limits(HaloModel, Heading):
    """Its priors are uniform in the logarithm."""

    half_mode_mass: Range[Annotated[float, Field(ge=COLDEST, le=WARMEST)]] = (1e6, 1e13)
    subhalo_fraction: Range[Fraction] = (1e-3, 1e-1)
    dense_share: Range[Annotated[float, Field(ge=1e-6, le=1)]] = (1e-3, 1.0)
    dense_concentration: Annotated[float, Field(ge=1, le=20)] = 5.0
    subhalo_concentration: Range[Annotated[float, Field(ge=0.2, le=10)]] = (0.6, 2.5)
    field_concentration: Range[Annotated[float, Field(ge=0.2, le=10)]] = (0.8, 1.25)
    warm_concentration: Range[Annotated[float, Field(ge=1e-4, le=1)]] = (0.085, 0.34)
    line_of_sight_amplitude: Range[Factor] = (0.7, 1.4)
    shining_mass: Range[Annotated[float, Field(ge=1e8, le=1e16)]] = (3e10, 1e12)
    completeness: Range[Factor] = (0.4, 2.0)
    false_alarm_gradient: Range[Factor] = (0.7, 7.0)
    # Their true rate over the search's. The configuration settles `auto`.
    false_alarms: Auto[Range[Annotated[float, Field(ge=0.01, le=1e5)]]] = None
    bands: Annotated[
        Several[Annotated[float, Field(ge=0.5, le=200)]],
        Field(min_length=2, max_length=7),
        AfterValidator(lambda edges: tuple(sorted(edges))),
    ] = (1.0, 4.0, 10.0, 25.0)

    @model_validator(mode="after")
    def _free(self) -> Self:
        if self.half_mode_mass[0] == self.half_mode_mass[1]:
            raise ValueError("half_mode_mass: give two different masses, in M☉")
        return self

    def settled(self, false_alarm_rate: float) -> Self:
        """With a value for `auto`."""
        low, high = FALSE_ALARMS
        usual = low, high * max(1, round(LOWEST_MEASURED_RATE / false_alarm_rate, 6))
        return self.model_copy(update={"false_alarms": self.false_alarms or usual})

    @property
    def model(self) -> HaloModel:
        return HaloModel(**{name: getattr(self, name) for name in HaloModel.model_fields})


Radius = Annotated[float, Field(ge=0.1, le=5)]
AxisRatio = Annotated[float, Field(ge=0.2, le=1)]
Shear = Annotated[float, Field(ge=0, le=0.3)]
Redshift = Annotated[float, Field(ge=0.01, le=20)]
Magnitude = Annotated[float, Field(ge=10, le=40)]
Size = Annotated[float, Field(ge=SMALLEST_SOURCE, le=2)]
Offset = Annotated[float, Field(ge=0, le=1.5)]


class SurveyLens(Section):
    """Radii are in arcsec, and the source's offset is in Einstein radii."""

    einstein_radius: Radius
    q: AxisRatio
    gamma_ext: Shear
    z_lens: Redshift
    z_source: Redshift
    lens_magnitude: Magnitude
    source_magnitude: Magnitude
    source_radius: Size
    source_offset: Offset

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.z_source <= self.z_lens:
            raise ValueError(
                "the source must lie behind the lens; make z_source larger than z_lens"
            )
        return self


class Survey(Section):
    """What a table lacks is drawn evenly from these ranges; the two radii, in the logarithm."""

    lenses: Annotated[Count, Field(le=100_000)] | None = None
    table: File | None = None
    simulate: Annotated[Count, Field(ge=2)] | None = None
    einstein_radius: Range[Radius] = (0.5, 1.5)
    q: Range[AxisRatio] = (0.6, 1.0)
    gamma_ext: Range[Shear] = (0.0, 0.08)
    z_lens: Range[Redshift] = (0.3, 1.0)
    z_source: Range[Redshift] = (1.0, 3.0)
    lens_magnitude: Range[Magnitude] = (20.0, 22.0)
    source_magnitude: Range[Magnitude] = (23.0, 25.5)
    source_radius: Range[Size] = (0.1, 0.4)
    source_offset: Range[Offset] = (0.0, 0.5)
    subhalo_fraction: Fraction = 0.01
    usable_share: Annotated[float, Field(ge=0.01, le=1)] = 0.8
    threshold_factors: Annotated[
        Several[Annotated[float, Field(ge=0.8, le=10)]], Field(min_length=1, max_length=10)
    ] = (1.8, 2.3, 3.0)
    sizes: Annotated[
        Several[Annotated[Count, Field(le=10**6)]],
        Field(min_length=1, max_length=50),
        AfterValidator(lambda sizes: tuple(sorted(sizes))),
    ] = (100, 300, 1000, 3000, 10_000, 30_000, 100_000)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.lenses and self.table:
            raise ValueError("give either lenses, a number to draw, or table")
        if not self.table and self.z_source[1] <= self.z_lens[1]:
            raise ValueError("the highest z_source must be above the highest z_lens; raise it")
        return self

    @property
    def enabled(self) -> bool:
        return bool(self.lenses or self.table)
