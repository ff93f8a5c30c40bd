"""Open a FITS file, find its image, and reduce that to one plane."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ringfisher.errors import InputError
from ringfisher.io.readers.files import check_size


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


@contextmanager
def open_hdus(path: Path) -> Iterator[fits.HDUList]:
    """The HDUs, unscaled. Any failure inside the block becomes an InputError naming the file."""
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore", AstropyWarning)
            head = file.read(32)
            if head.startswith(b"version https://git-lfs"):
                raise InputError("this is a Git LFS pointer, not a FITS file. Run `git lfs pull`.")
            if not head.startswith((b"SIMPLE", b"\x1f\x8b", b"BZh")):
                raise InputError("this is not a FITS file. Download or export it again as FITS.")
            file.seek(0)
            with fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus:
                yield hdus
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Crop it first.") from None
    except Exception as error:
        # astropy has no one exception for a damaged file.
        detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"{path}: the file is truncated or damaged ({detail}). Download or export it again."
        ) from error


def find_hdu(hdus: fits.HDUList, wanted: int | str | None) -> int:
    """The index of the HDU with this name or number; for None, of the default image."""
    if wanted is None:
        # A kernel of one pixel is an image too, though it is no picture.
        filled = [n for n, hdu in enumerate(hdus) if hdu.is_image and hdu.shape and all(hdu.shape)]
        return filled[0] if len(filled) == 1 else choose_hdu(hdus)
    if isinstance(wanted, int):
        matches = [wanted] if 0 <= wanted < len(hdus) else []
    else:
        matches = [n for n, hdu in enumerate(hdus) if hdu.name.upper() == wanted.strip().upper()]
    if len(matches) == 1:
        return matches[0]
    present = ", ".join(f"{n} ({hdu.name or 'unnamed'})" for n, hdu in enumerate(hdus))
    if matches:
        raise InputError(f"several HDUs are named {wanted!r}. Set `hdu` to a number: {present}.")
    raise InputError(f"there is no HDU {wanted!r}. Set `hdu` to one of: {present}.")
