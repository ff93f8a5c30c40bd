"""The configuration: one schema, whose defaults are the paper's experiment.

`config.yaml` gives each key's meaning and unit.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ringfisher.inputs.lenses import MacroParameters
from ringfisher.inputs.section import (
    Auto,
    Count,
    File,
    Integer,
    Name,
    NonNegative,
    Positive,
    Section,
    Several,
    locate,
    validate,
)
from ringfisher.inputs.yaml_file import read_yaml

MAX_PIXELS = 250_000
MAX_MODES = 250_000
MAX_HALOES = 1_000_000
MAX_CHUNKS = 200_000


class Redshifts(Section):
    lens: Positive = 0.5
    source: Annotated[Positive, Field(le=1100)] = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.source <= self.lens:
            raise ValueError("the source must lie behind the lens; make source larger than lens")
        return self


class Detector(Section):
    pixel_scale: Annotated[float, Field(ge=1e-6, le=1e3)] = 0.05
    pixels: Annotated[Count, Field(ge=2, le=2048)] = 90
    subsamples: Annotated[Count, Field(le=16)] = 3
    # Below √3 the narrowest kernel could fall between the source pixels.
    kernel_truncation: Annotated[float, Field(ge=2, le=10)] = 3.0


class Annulus(Section):
    r_in: Positive = 1.0
    r_out: Annotated[Positive, Field(le=1e6)] = 2.0
    m_max: Auto[Annotated[Integer, Field(ge=0)]] = None
    n_max: Auto[Count] = None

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


class Picture(Section):
    """The source's picture and how it is prepared."""

    image: str | Path = "builtin"
    sha256: str | None = None
    crop: bool = True
    sky: Auto[float] = None
    clip: bool = True
    taper: Annotated[float, Field(ge=0, le=0.5)] = 0.1

    @field_validator("image", mode="before")
    @classmethod
    def _locate(cls, image: Any) -> str | Path:
        if not isinstance(image, str | Path) or not str(image).strip():
            raise ValueError("give builtin, a path or a URL")
        if isinstance(image, str) and "://" in image:
            if not image.lower().startswith(("http://", "https://")):
                raise ValueError("only http and https URLs are fetched; give a path instead")
            return image
        return image if image == "builtin" else locate(image)

    @field_validator("sha256")
    @classmethod
    def _hexadecimal(cls, digest: str | None) -> str | None:
        if digest is not None and (len(digest) != 64 or digest.lower().strip("0123456789abcdef")):
            raise ValueError("give the 64 hexadecimal digits that sha256sum prints")
        return digest and digest.lower()

    @property
    def url(self) -> str | None:
        return self.image if isinstance(self.image, str) and self.image != "builtin" else None


class Source(Picture):
    fov_kpc: Positive = 6.0
    resolutions: Annotated[Several[Annotated[Count, Field(le=8192)]], Field(min_length=1)] = (
        64,
        128,
        256,
        512,
        1024,
        2048,
    )

    @property
    def picture(self) -> Picture:
        return Picture(**{name: getattr(self, name) for name in Picture.model_fields})


class Macro(Section):
    parametrization: Literal["cartesian", "polar"] = "cartesian"
    multipoles: Several[Annotated[Integer, Field(ge=2, le=50)]] = (3, 4, 5)


class Prior(Section):
    kind: Literal["fgl"] = "fgl"
    strengths: Annotated[Several[Positive], Field(min_length=1)] = (0.01, 1.0)


class Solver(Section):
    method: Literal["auto", "direct", "cg"] = "auto"
    chunks: Count = 2
    memory_gb: Positive = 4.0
    tolerance: Annotated[float, Field(ge=1e-14, le=1e-3)] = 1e-8
    max_iterations: Count = 2000
    products: Literal["autodiff", "sparse"] = "autodiff"
    probes: Count = 16


class PopulationModel(Section):
    half_mode_mass: NonNegative = 0.0
    suppression: NonNegative = 1.3
    slope: Annotated[float, Field(ge=0, le=4)] = 1.9
    mass_min: Annotated[float, Field(ge=1e-10)] = 1e6
    mass_max: Annotated[Positive, Field(le=1e16)] = 1e9
    mean_convergence: Annotated[Positive, Field(le=1)] = 2e-3

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_max <= self.mass_min:
            raise ValueError("make mass_max larger than mass_min")
        return self

    def rough_count(self, field: float) -> float:
        """Cold haloes in a square of side `field` arcsec, for Σ_crit = 10¹¹ M☉/arcsec²."""
        mass = np.geomspace(self.mass_min, self.mass_max, 1000)
        mean_mass = np.average(mass, weights=mass ** (1 - self.slope))
        return float(self.mean_convergence * 1e11 * field**2 / mean_mass)


class Populations(Section):
    realizations: Annotated[Count, Field(le=100_000)] = 100
    models: Annotated[dict[Name, PopulationModel], Field(min_length=1)] = {
        "cdm": PopulationModel(),
        "wdm": PopulationModel(half_mode_mass=9e7),
    }
    window: Auto[tuple[Positive, Positive]] = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.window and self.window[0] >= self.window[1]:
            raise ValueError("give window as [lowest k, highest k]")
        return self


class Fiducial(Section):
    lens: str | None = None
    resolution: Count | None = None
    strength: Positive | None = None


class Figures(Section):
    formats: Annotated[Several[Literal["pdf", "png", "svg"]], Field(min_length=1)] = ("pdf", "png")
    dpi: Annotated[Count, Field(ge=30, le=1200)] = 200


class Config(Section):
    output: File = Field(default_factory=lambda: Path("results").absolute())
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    device: Literal["auto", "cpu", "cuda"] = "auto"
    cosmology: Literal["Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7", "WMAP5"] = "Planck18"
    redshifts: Redshifts = Redshifts()
    detector: Detector = Detector()
    annulus: Annulus = Annulus()
    source: Source = Source()
    macro: Macro = Macro()
    lenses: Annotated[dict[Name, MacroParameters], Field(min_length=1)] = {
        "ring": MacroParameters(),
        "double": MacroParameters(x0=0.5),
        "quad": MacroParameters(q=0.7, x0=0.3),
        "arcs": MacroParameters(x0=0.2),
    }
    prior: Prior = Prior()
    solver: Solver = Solver()
    populations: Populations = Populations()
    fiducial: Auto[Fiducial] = None
    figures: Figures = Figures()

    @property
    def fiducial_lens(self) -> str:
        return (self.fiducial or Fiducial()).lens or list(self.lenses)[-1]

    @property
    def fiducial_resolution(self) -> int:
        return (self.fiducial or Fiducial()).resolution or self.source.resolutions[-1]

    @property
    def fiducial_strength(self) -> float:
        return (self.fiducial or Fiducial()).strength or self.prior.strengths[-1]

    @property
    def field(self) -> float:
        """The side, in arcsec, of the square in which haloes are drawn."""
        return max(self.detector.pixels * self.detector.pixel_scale, 2 * self.annulus.r_out)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, value, home, choices in (
            ("lens", self.fiducial_lens, "lenses", list(self.lenses)),
            ("resolution", self.fiducial_resolution, "source.resolutions", self.source.resolutions),
            ("strength", self.fiducial_strength, "prior.strengths", self.prior.strengths),
        ):
            if value not in choices:
                listed = ", ".join(map(str, choices))
                raise ValueError(f"fiducial.{key}: {value} is not in {home}; choose from {listed}")
        for name, lens in self.lenses.items():
            for order in lens.multipoles - set(self.macro.multipoles):
                raise ValueError(
                    f"lenses.{name} sets a multipole of order {order}; add it to macro.multipoles"
                )
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        scale = self.detector.pixel_scale
        pixels = int(self.annulus.mask(self.detector.pixels, scale).sum())
        if not pixels:
            raise ValueError(
                "annulus: no pixel centre lies in it; widen it, or raise detector.pixels"
            )
        cases = len(self.lenses) * len(self.source.resolutions) * len(self.prior.strengths)
        modes = self.annulus.mode_count(scale)
        haloes = max(model.rough_count(self.field) for model in self.populations.models.values())
        for what, count, limit, fix in (
            ("pixels in the annulus", pixels, MAX_PIXELS, "raise detector.pixel_scale"),
            ("modes", modes, MAX_MODES, "lower annulus.m_max or annulus.n_max"),
            ("haloes a realisation", haloes, MAX_HALOES, "raise mass_min in populations.models"),
            ("chunks", cases * min(modes, self.solver.chunks), MAX_CHUNKS, "lower solver.chunks"),
        ):
            if count > limit:
                raise ValueError(f"{count:,.0f} {what} is over the limit of {limit:,}; {fix}")
        return self


def load_config(path: str | Path | None = None, **overrides: Any) -> Config:
    """The defaults, changed by the YAML file at `path` and then by `overrides`.

    Sections merge key by key, but a `lenses` or `populations.models` table replaces the one
    before it. A path is relative to the file that names it, or else to the working directory.
    """
    return load_layers([] if path is None else [Path(path).expanduser()], overrides)


def load_layers(paths: list[Path], overrides: Mapping[str, Any]) -> Config:
    """`load_config` for any number of files, each changing the ones before it."""
    values: dict[str, Any] = {}
    for path in paths:
        values = _merge(values, read_yaml(path))
    origin = ", ".join(map(str, paths)) or "configuration"
    return validate(Config, _merge(values, overrides), origin)


def _merge(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both = isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        merged[key] = _merge(old[key], value) if both and key not in ("lenses", "models") else value
    return merged
