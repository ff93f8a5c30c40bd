"""Find the image in a FITS file and reduce it to one plane."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ringfisher.errors import InputError
from ringfisher.inputs.size_limit import check_size


def read_fits(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return the first SCI image, or else the first image, as float64 `[y, x]` as stored."""
    with warnings.catch_warnings(), path.open("rb") as file:
        # Archive headers often break the standard harmlessly; short data still raise.
        warnings.simplefilter("ignore", AstropyWarning)
        # astropy scales 16-bit data in float32 and overlooks BLANK in unsigned data.
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus:
            index = choose_hdu(hdus)
            hdu = hdus[index]
            check_size(hdu.shape[::-1])
            notes = [f"FITS HDU {index} ({hdu.name or 'unnamed'})"]
            stored = np.squeeze(hdu.data)
            if stored.ndim == 2:
                return physical(stored, hdu.header), notes
            if stored.ndim == 3 and stored.shape[2] <= 4 < stored.shape[0]:
                # A colour array written straight from [y, x, band] order.
                stored = np.moveaxis(stored, 2, 0)
            bands = stored.reshape(-1, *stored.shape[-2:])
            return _mean_of_bands(bands, hdu.header), [*notes, f"mean of {len(bands)} bands"]


def choose_hdu(hdus: fits.HDUList) -> int:
    """The index of the first SCI image, or else of the first image."""
    images = [
        index
        for index, hdu in enumerate(hdus)
        if hdu.is_image and 0 not in hdu.shape and sum(n > 1 for n in hdu.shape) >= 2
    ]
    if not images:
        names = ", ".join(hdu.name or "unnamed" for hdu in hdus)
        raise InputError(
            f"no HDU holds a two-dimensional image (found {names}). Give an image rather than "
            "a table or spectrum, or download it again if it may be truncated."
        )
    return next((index for index in images if hdus[index].name.upper() == "SCI"), images[0])


def physical(stored: np.ndarray, header: fits.Header) -> np.ndarray:
    """BZERO + BSCALE · stored, with NaN where an integer equals BLANK."""
    values = stored.astype(np.float64)
    values *= header.get("BSCALE", 1)
    values += header.get("BZERO", 0)
    if stored.dtype.kind in "iu" and "BLANK" in header:
        values[stored == header["BLANK"]] = np.nan
    return values


def _mean_of_bands(bands: np.ndarray, header: fits.Header) -> np.ndarray:
    """Average `[band, y, x]` over the bands finite at each pixel; NaN where none is."""
    total = np.zeros(bands.shape[1:])
    count = np.zeros(bands.shape[1:], dtype=np.int32)
    for band in bands:
        values = physical(band, header)
        finite = np.isfinite(values)
        np.add(total, values, out=total, where=finite)
        count += finite
    total[count == 0] = np.nan
    return total / np.maximum(count, 1)
