"""An observed lens, in this project's conventions, whichever files it came from."""

from dataclasses import dataclass

import numpy as np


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
    notes: list[str]  # for the log
    macro: dict[str, float] | None = None  # the keys of `MacroParameters`
    redshifts: tuple[float, float] | None = None  # lens, source
    source: SourceImage | None = None
    has_lens_light: bool = True  # whether the image holds the lens galaxy's own light
