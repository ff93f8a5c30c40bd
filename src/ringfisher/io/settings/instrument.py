"""The `detector` section, and the FITS files that describe an instrument."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ringfisher.io.settings.section import Auto, Count, File, Name, NonNegative, Positive, Section
from ringfisher.io.settings.visibilities import Array

# A kernel cut at 3σ underestimates gradients by 5 %, and so every χ² by 10 %.
REAL_NOISE_TRUNCATION = 4.0
MAX_SUPERSAMPLING = 16
MOST_BANDS = 12


class Plane(Section):
    """An image in a FITS file. A bare path stands for `{file: path}`."""

    file: File
    hdu: Annotated[int | str, Field(union_mode="left_to_right")] | None = None

    @classmethod
    def expand(cls, values: Any) -> Any:
        return {"file": values} if isinstance(values, str | Path) else values


def _correlation(value: Any) -> Any:
    """Settled here, since a union would report the failure of each of its members."""
    if isinstance(value, Mapping | Path | Plane):
        return Plane.model_validate(value)
    word = str(value).strip().lower()
    if word in ("none", "false", "no", "off"):
        return "none"
    try:
        coefficient = float(word.replace(",", "."))
    except ValueError:
        if isinstance(value, str) and word not in ("auto", "true", "yes", "on"):
            return Plane.model_validate(value)
        coefficient = math.nan
    # Beyond ½, no noise that is shared by adjacent pixels alone has such a coefficient.
    if not 0 <= coefficient <= 0.5:
        raise ValueError(
            "give none, a FITS stamp, or the correlation coefficient of adjacent pixels, from 0 "
            f"to 0.5 (it is {str(value)[:60]!r}). Only an observed lens can have auto"
        )
    return coefficient or "none"


def _correlation_or_auto(value: Any) -> Any:
    if value is None:
        raise ValueError("is empty; give auto to measure it, none for white noise, or a FITS stamp")
    return "auto" if str(value).lower() == "auto" else _correlation(value)


# White noise, the correlation coefficient of adjacent pixels, or a stamp.
Correlation = Literal["none"] | float | Plane


class NoiseMap(Plane):
    """A weight is 1/σ². `auto` is what the file says that it holds, or else σ."""

    kind: Auto[Literal["sigma", "variance", "weight"]] = None


class ObservedNoise(NoiseMap):
    """With `correlation: auto`, the fit measures it from the image.

    With no `file`, the map is in the image's own file, or else is derived from the image.
    """

    file: File | None = None  # type: ignore[assignment]
    correlation: Annotated[Literal["auto"] | Correlation, BeforeValidator(_correlation_or_auto)] = (
        "auto"
    )


class Mask(Plane):
    nonzero: Literal["exclude", "include"] = "exclude"


class Psf(Plane):
    file: File | None = None  # type: ignore[assignment]
    fwhm: Positive | None = None
    # `auto` is what the file says, or else 1; for a Gaussian, what its width needs.
    supersampling: Auto[Annotated[Count, Field(le=MAX_SUPERSAMPLING)]] = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.file is None) == (self.fwhm is None):
            raise ValueError("give either file, a FITS kernel, or fwhm, in arcsec")
        return self


class Noise(Section):
    """One of: `sigma`; `map`; an exposure. Any of them can have a `correlation`."""

    sigma: Positive | None = None
    map: NoiseMap | None = None
    exposure_time: Positive | None = None
    zero_point: Annotated[float, Field(ge=0, le=50)] | None = None
    sky: Annotated[float, Field(ge=0, le=50)] | None = None
    read_noise: NonNegative | None = None
    source_magnitude: Annotated[float, Field(ge=0, le=50)] | None = None
    exposures: Count = 1
    correlation: Annotated[Correlation, BeforeValidator(_correlation)] = "none"

    @classmethod
    def expand(cls, values: Any) -> Any:
        given = values.get("map") if isinstance(values, dict) else None
        if isinstance(given, dict | ObservedNoise) and "correlation" in dict(given):
            raise ValueError("put correlation beside map, not within it")
        return values

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        exposure = ("exposure_time", "zero_point", "sky", "read_noise", "source_magnitude")
        missing = [name for name in exposure if getattr(self, name) is None]
        exposed = len(missing) < len(exposure) or self.exposures > 1
        if (self.sigma is not None) + (self.map is not None) + exposed != 1:
            raise ValueError(f"give one of: sigma; map; or {', '.join(exposure)}")
        if exposed and missing:
            raise ValueError(f"an exposure also needs {', '.join(missing)}")
        return self


class Band(Section):
    """One simulated image."""

    pixel_scale: Annotated[float, Field(ge=1e-6, le=1e3)] = 0.05
    pixels: Annotated[Count, Field(ge=2, le=2048)] = 90
    psf: Psf | None = None
    noise: Noise | None = None


class Detector(Band):
    """With `bands`, its own keys are their defaults, and it then becomes the first of them."""

    subsamples: Annotated[Count, Field(le=16)] = 3
    # Below √3 the narrowest kernel could fall between the source pixels.
    kernel_truncation: Annotated[float, Field(ge=2, le=10)] = 3.0
    bands: Annotated[dict[Name, Band], Field(min_length=1, max_length=MOST_BANDS)] | None = None
    visibilities: Array | None = None

    @property
    def each(self) -> dict[str, Band]:
        """Its bands by name. A single image has no name."""
        return self.bands or {"": self}

    @property
    def has_noise(self) -> bool:
        return bool(self.noise or self.visibilities)

    @property
    def without_noise(self) -> "Detector":
        """All that its rays depend on. Bands keep their noise, which they cannot be without."""
        left_out = {"kernel_truncation"} | (set() if self.bands else {"noise"})
        return Detector(**self.model_dump(exclude=left_out))

    @model_validator(mode="after")
    def _settled(self) -> Self:
        if self.visibilities and (self.bands or self.psf or self.noise):
            raise ValueError(
                "visibilities bring their own beam and noise; remove psf, noise, bands"
            )
        if self.bands:
            shared = {key: getattr(self, key) for key in Band.model_fields}
            bands = {
                name: band.model_copy(update=_unset(band, shared))
                for name, band in self.bands.items()
            }
            for name in (name for name, band in bands.items() if not band.noise):
                raise ValueError(f"the band {name} needs a noise, which weighs it against the rest")
            vars(self).update(next(iter(bands.values())), bands=bands)
        if self.has_noise:
            vars(self)["kernel_truncation"] = max(self.kernel_truncation, REAL_NOISE_TRUNCATION)
        return self


def _unset(band: Band, values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in band.model_fields_set}
