"""The size of a pixel, as a FITS header states it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ringfisher.errors import InputError

if TYPE_CHECKING:
    from astropy.io.fits import Header

TOLERANCE = 0.01

_ARCSEC_PER_UNIT = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 206264.806}


def differ(first: float, second: float) -> bool:
    """Whether two pixel scales disagree by more than rounding explains."""
    return abs(first - second) > TOLERANCE * max(first, second)


def keyword_scale(header: "Header") -> float | None:
    """Arcsec, from the keywords that PSF tools write."""
    scales = (_number(header, key, 0) for key in ("PIXELSCL", "PIXSCALE", "PIXSCL"))
    return next((scale for scale in scales if scale > 0), None)


def wcs_scale(header: "Header", path: Path) -> float | None:
    """Arcsec, from the linear part of the WCS; None if there is none on the sky."""
    steps = np.array([_number(header, f"CDELT{axis}", 1) for axis in (1, 2)])
    cd, pc = _matrix(header, "CD", 0), _matrix(header, "PC", 1)
    # Older software leaves a CD matrix beside a PC matrix that does nothing.
    matrix = cd if cd.any() else steps[:, None] * pc
    sides = np.linalg.svd(matrix, compute_uv=False)
    if np.isclose(sides, 1).any() and "arcsec" not in _unit(header, 1):
        return None  # the placeholder of one unit per pixel
    if not _unit(header, 1) and sides[0] > 0.01:
        return None  # no image of a lens has such pixels, so these are not degrees
    factors = [_arcsec_per(_unit(header, axis) or _unit(header, 1) or "deg") for axis in (1, 2)]
    if not all(factors):
        return None
    longer, shorter = np.linalg.svd(np.array(factors)[:, None] * matrix, compute_uv=False)
    if longer == 0:
        return None
    if differ(longer, shorter):
        raise InputError(
            f"{path}: its WCS gives pixels that are not square ({longer:.4g} by {shorter:.4g} "
            "arcsec). Drizzle or resample it to square pixels."
        )
    return float(f"{np.sqrt(longer * shorter):.12g}")


def _matrix(header: "Header", stem: str, diagonal: float) -> np.ndarray:
    return np.array(
        [[_number(header, f"{stem}{i}_{j}", diagonal * (i == j)) for j in (1, 2)] for i in (1, 2)]
    )


def _unit(header: "Header", axis: int) -> str:
    return str(header.get(f"CUNIT{axis}") or "").strip().lower()


def _arcsec_per(unit: str) -> float:
    return next((size for name, size in _ARCSEC_PER_UNIT.items() if unit.startswith(name)), 0.0)


def _number(header: "Header", key: str, default: float) -> float:
    from astropy.io.fits import VerifyError

    try:
        value = float(header.get(key, default))
    except (TypeError, ValueError, VerifyError):
        return default
    return value if np.isfinite(value) else default
