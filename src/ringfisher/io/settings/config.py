"""The whole configuration, whose defaults are the paper's experiment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ringfisher.io.settings.completeness import Completeness
from ringfisher.io.settings.geometry import Annulus, Redshifts
from ringfisher.io.settings.haloes import Forecast, HaloRelations, Populations, Subhalos
from ringfisher.io.settings.instrument import Detector
from ringfisher.io.settings.lenses import Lens, Macro
from ringfisher.io.settings.limits import Limits, Survey
from ringfisher.io.settings.marginalization import Prior, Solver, Strength
from ringfisher.io.settings.posterior import Posterior
from ringfisher.io.settings.search import InjectedHalo, Search
from ringfisher.io.settings.section import Auto, Count, File, Integer, Name, Section, Several
from ringfisher.io.settings.source import Source

MAX_PIXELS = 250_000
MAX_MODES = 250_000
MAX_HALOES = 1_000_000
MAX_CHUNKS = 200_000


class Fiducial(Section):
    lens: str | None = None
    resolution: Count | None = None
    strength: Strength | None = None


class Figures(Section):
    formats: Annotated[Several[Literal["pdf", "png", "svg"]], Field(min_length=1)] = ("pdf", "png")
    dpi: Annotated[Count, Field(ge=30, le=1200)] = 200


class Sample(Section):
    """A table of observed lenses, once `load_config` has put its usable rows among `lenses`.

    So a run that is frozen does not read the table again.
    """

    file: Path
    rows: dict[Name, str]  # what is wrong with each; empty if nothing is
    notes: list[str]

    @classmethod
    def expand(cls, values: Any) -> Any:
        if not isinstance(values, Sample) and not (isinstance(values, dict) and "rows" in values):
            raise ValueError("give the path of one table, in a file or to load_config")
        return values


class Config(Section):
    output: File = Field(default_factory=lambda: Path("results").resolve())
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    device: Literal["auto", "cpu", "cuda"] = "auto"
    cosmology: Literal["Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7", "WMAP5"] = "Planck18"
    redshifts: Redshifts = Redshifts()
    detector: Detector = Detector()
    annulus: Annulus = Annulus()
    source: Source = Source()
    macro: Macro = Macro()
    lenses: Annotated[dict[Name, Lens], Field(min_length=1)] = Field(
        default={
            "ring": Lens(),
            "double": Lens(x0=0.5),
            "quad": Lens(q=0.7, x0=0.3),
            "arcs": Lens(x0=0.2),
        }
    )
    sample: Sample | None = None
    prior: Prior = Prior()
    solver: Solver = Solver()
    haloes: HaloRelations = HaloRelations()
    populations: Populations = Populations()
    subhalos: Subhalos = Subhalos()
    forecast: Forecast = Forecast()
    search: Search = Search(enabled=False)
    completeness: Completeness = Completeness(enabled=False)
    posterior: Posterior = Posterior(enabled=False)
    limits: Limits = Limits(enabled=False)
    survey: Survey = Survey()
    sweep: Auto[bool] = None
    fiducial: Auto[Fiducial] = None
    figures: Figures = Figures()

    @property
    def rows(self) -> dict[str, str]:
        """Those of `sample`."""
        return self.sample.rows if self.sample else {}

    @property
    def lens_names(self) -> list[str]:
        """With the rows of `sample` that could not be read, which `lenses` lacks."""
        rows = self.rows
        listed = [name for name, problem in rows.items() if problem or name in self.lenses]
        return [*(name for name in self.lenses if name not in rows), *listed]

    @property
    def fiducial_lens(self) -> str:
        return (self.fiducial or Fiducial()).lens or list(self.lenses)[-1]

    @property
    def fiducial_resolution(self) -> int:
        return (self.fiducial or Fiducial()).resolution or self.source.resolutions[-1]

    @property
    def fiducial_strength(self) -> Strength:
        return (self.fiducial or Fiducial()).strength or self.prior.strengths[-1]

    @property
    def sweeps(self) -> bool:
        """Whether the run has the paper's results: T, the populations and the maps."""
        usual = not (self.limits.enabled or self.survey.enabled)
        return usual if self.sweep is None else self.sweep

    @property
    def field(self) -> float:
        """The side, in arcsec, of the square in which haloes are drawn."""
        return max(self.detector.pixels * self.detector.pixel_scale, 2 * self.annulus.r_out)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, value, home, choices in (
            ("lens", self.fiducial_lens, "lenses", self.lens_names),
            ("resolution", self.fiducial_resolution, "source.resolutions", self.source.resolutions),
            ("strength", self.fiducial_strength, "prior.strengths", self.prior.strengths),
        ):
            if value not in choices:
                listed = ", ".join(map(str, choices))
                raise ValueError(f"fiducial.{key}: {value} is not in {home}; choose from {listed}")
        if self.solver.method == "cg" and self.prior.kind != "fgl":
            raise ValueError("solver.method: cg is the paper's solver for prior.kind fgl; use auto")
        several = self.detector.bands or any(lens.bands for lens in self.lenses.values())
        if self.solver.method == "cg" and several:
            raise ValueError("solver.method: cg is the paper's solver for one image; use auto")
        for name, lens in self.lenses.items():
            for order in lens.multipoles - set(self.macro.multipoles):
                raise ValueError(
                    f"lenses.{name} sets a multipole of order {order}; add it to macro.multipoles"
                )
        return self

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        observed = bool(self.sample) or any(lens.is_observed for lens in self.lenses.values())
        if self.limits.enabled and not (observed or self.survey.enabled):
            raise ValueError(
                "limits: there is no observed lens. Give a sample, or forecast with survey"
            )
        for key in ("completeness", "posterior"):
            if getattr(self, key).enabled and not observed:
                raise ValueError(f"{key}: there is no observed lens. Give a sample, or remove it")
        if self.completeness.enabled and len(self.subhalos.masses) < 2:
            raise ValueError(
                "completeness: its haloes are those of the sensitivity map. Give subhalos.masses "
                "that span the limit, such as [1e8, 1e9, 1e10, 1e11, 1e12]"
            )
        if (self.limits.enabled or self.completeness.enabled) and observed:
            vars(self)["search"] = self.search.model_copy(update={"enabled": True})
        vars(self)["limits"] = self.limits.settled(self.search.false_alarm_rate)
        noise = self.detector.noise
        if self.survey.enabled and (self.detector.bands or self.detector.visibilities):
            raise ValueError("survey: it simulates one image a lens. Give detector a single band")
        if self.survey.enabled and not (noise and noise.exposure_time and self.detector.psf):
            raise ValueError(
                "survey: its lenses have magnitudes, so it needs detector.psf, and an exposure "
                "under detector.noise. `ringfisher init --telescope euclid_survey` writes both"
            )
        forecasts = self.subhalos.masses or self.forecast.significance or self.prior.compare
        if not (self.sweeps or observed or forecasts or self.search.enabled or self.survey.enabled):
            raise ValueError("sweep: without it, this run has nothing to make; remove the line")
        if self.subhalos.redshifts and not self.subhalos.masses:
            raise ValueError("subhalos.redshifts: give subhalos.masses to map at them")
        return self

    @model_validator(mode="after")
    def _can_search(self) -> Self:
        if not self.search.enabled:
            return self
        observed = [lens.is_observed for lens in self.lenses.values()]
        if self.search.inject is not None and all(observed):
            raise ValueError("search.inject is for simulated lenses; remove it, or add one")
        if self.search.inject is None and not (any(observed) or self.sample):
            raise ValueError(
                "search: there is no observed lens. To search simulated ones, list their haloes "
                "under search.inject, or give [] for none"
            )
        if self.search.inject is not None:
            self.require_mock(self.search.inject)
        return self

    def require_mock(self, haloes: Sequence[InjectedHalo]) -> None:
        """Raises a ValueError unless a simulated lens with these `haloes` can be searched."""
        if not self.detector.has_noise:
            raise ValueError("search.inject: the mock image needs a noise. Set detector.noise")
        half = self.detector.pixels * self.detector.pixel_scale / 2
        for halo in haloes:
            if (halo.redshift or 0) >= self.redshifts.source:
                raise ValueError("search.inject: a halo is behind the source. Lower its redshift")
            if max(abs(halo.x), abs(halo.y)) > half:
                raise ValueError(
                    f"search.inject: ({halo.x:g}, {halo.y:g}) is off the image, which ends "
                    f"{half:g}″ from its middle. Give x and y in arcsec"
                )

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        scale = self.detector.pixel_scale
        simulated, pixels = any(not lens.is_observed for lens in self.lenses.values()), 0
        for name, band in self.detector.each.items():
            key = f"detector.bands.{name}.pixels" if name else "detector.pixels"
            if not (inside := int(self.annulus.mask(band.pixels, band.pixel_scale).sum())):
                raise ValueError(f"annulus: no pixel centre lies in it; widen it, or raise {key}")
            half_frame, pixels = band.pixels * band.pixel_scale / 2, pixels + inside
            if simulated and self.annulus.r_out > half_frame + band.pixel_scale:
                raise ValueError(
                    f"annulus.r_out is {self.annulus.r_out:g}″, but the image ends {half_frame:g}″ "
                    f"from its middle; lower it, or raise {key}"
                )
        cases = len(self.lenses) * len(self.source.resolutions) * len(self.prior.strengths)
        modes = self.annulus.mode_count(scale)
        drawn = [model for model in self.populations.models.values() if not model.catalogue]
        counts = (model.rough_count(self.field, self.redshifts.source) for model in drawn)
        haloes = max(counts, default=0)
        for what, count, limit, fix in (
            ("pixels in the annulus", pixels, MAX_PIXELS, "raise detector.pixel_scale"),
            ("modes", modes, MAX_MODES, "lower annulus.m_max or annulus.n_max"),
            ("haloes a realisation", haloes, MAX_HALOES, "raise mass_min in populations.models"),
            (
                "chunks",
                cases * min(modes, self.solver.chunks or 1),
                MAX_CHUNKS,
                "lower solver.chunks",
            ),
        ):
            if count > limit:
                raise ValueError(f"{count:,.0f} {what} is over the limit of {limit:,}; {fix}")
        return self
