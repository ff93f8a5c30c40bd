"""An observed lens, in this project's conventions, whichever files it came from."""

from dataclasses import dataclass

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.alignment import require_same_pixels
from ringfisher.io.readers.noise_map import as_sigma, require_same_units
from ringfisher.io.readers.planes import Layer


@dataclass(frozen=True)
class SourceImage:
    brightness: np.ndarray  # [y, x] square; in the data's units, per detector pixel
    width: float  # arcsec
    centre: tuple[float, float]  # (x, y) arcsec


@dataclass(frozen=True)
class Observation:
    """Arrays are [y, x] with row 0 at the bottom. Positions are from the middle of the image."""

    image: np.ndarray  # 0 where not usable
    sigma: np.ndarray  # 1 where not usable
    usable: np.ndarray  # bool
    pixel_scale: float  # arcsec
    psf: np.ndarray  # of unit sum, centred on the middle of its array
    supersampling: int  # PSF cells along a pixel's side
    notes: list[str]  # what was made of each file, a line each
    macro: dict[str, float] | None = None  # the keys of `MacroParameters`
    redshifts: tuple[float | None, float | None] = (None, None)  # lens, source
    source: SourceImage | None = None
    has_lens_light: bool = True  # whether the image holds the lens galaxy's own light
    correlation: np.ndarray | None = None  # the noise's stamp ρ; None if it is to be measured


def usable_pixels(
    image: Layer, noise: Layer, kind: str, included: Layer | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `image`, `sigma` and `usable` of an Observation. What is left out is added to `notes`.

    `noise` is a map of this `kind`, and `included` is true at the pixels that the mask keeps.
    """
    require_same_pixels(image, noise)
    require_same_units(image, noise)
    usable = np.ones(image.values.shape, dtype=bool)
    if included:
        require_same_pixels(image, included)
        if not included.values.any():
            raise InputError(
                f"{included.origin}: the mask excludes every pixel. "
                "Check which of its values, zero or non-zero, marks the pixels to keep."
            )
        usable &= included.values
        notes.append(f"{included.label}: {(~usable).sum():,} of {usable.size:,} pixels are masked")
    sigma = as_sigma(noise.values, kind)
    _check_noise(image, noise, usable)
    for layer, cause, values in (
        (image, "no data", image.values),
        (noise, "no finite, positive noise", sigma),
    ):
        lost = usable & ~np.isfinite(values)
        if lost.any():
            notes.append(f"{layer.label}: {lost.sum():,} pixels have {cause} and are not used")
        usable &= ~lost
    if not usable.any():
        raise InputError(
            f"{image.origin}: no unmasked pixel has both data and noise. "
            "Check that the image, the noise map and the mask cover the same region."
        )
    # Modellers hide a neighbour under a huge σ. Counted as data, such pixels would lower the
    # reduced χ² and hide a poor fit.
    huge = max(abs(image.values[usable]).max(), 100 * np.quantile(sigma[usable], 0.01))
    if (off := usable & (sigma > huge)).any():
        notes.append(f"{noise.label}: {off.sum():,} pixels are switched off by a huge σ")
    usable &= ~off
    return np.where(usable, image.values, 0.0), np.where(usable, sigma, 1.0), usable


def _check_noise(image: Layer, noise: Layer, included: np.ndarray) -> None:
    finite = np.isfinite(noise.values)
    if np.array_equal(noise.values, image.values, equal_nan=True):
        raise InputError(
            f"{noise.origin}: the noise map is the image itself. "
            "Give the file, or the `hdu`, that holds the noise."
        )
    if not (finite & (noise.values > 0)).any():
        raise InputError(
            f"{noise.origin}: the noise map is nowhere positive. "
            "Give the file, or the `hdu`, that holds the noise."
        )
    negative = np.argwhere(included & finite & (noise.values < 0))
    if len(negative):
        y, x = negative[0]
        raise InputError(
            f"{noise.origin}: the noise map is negative at {len(negative):,} pixels, such as "
            f"{noise.values[y, x]:g} at FITS pixel ({x + 1}, {y + 1}). Check that it is the right "
            "map, and mask those pixels or set them to NaN."
        )
