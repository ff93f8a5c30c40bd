"""Open a FITS file, find its image, and reduce that to one plane."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ringfisher.errors import InputError
from ringfisher.io.readers.files import check_size
from ringfisher.io.readers.packing import Readable, decompressed, detail
from ringfisher.io.readers.roles import DESCRIBED, MEANT_FOR, role_of


def read_fits(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return the first SCI image, or else the first image, as float64 `[y, x]` as stored."""
    with warnings.catch_warnings(), path.open("rb") as file:
        # Archive headers often break the standard harmlessly; short data still raise.
        warnings.simplefilter("ignore", AstropyWarning)
        with _open(file) as hdus:
            index = choose_hdu(hdus, "image")
            if (role := role_of(hdus[index].name)) not in (None, "image", "psf"):
                raise InputError(
                    f"HDU {index} is named {hdus[index].name}, so it is {DESCRIBED[str(role)]}. "
                    "Give a picture of a galaxy, or correct its EXTNAME."
                )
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


def filled(hdus: fits.HDUList) -> list[int]:
    """The indices of the HDUs that hold an array."""
    return [n for n, hdu in enumerate(hdus) if hdu.is_image and hdu.shape and all(hdu.shape)]


def choose_hdu(hdus: fits.HDUList, use: str) -> int:
    """The index of the first SCI image, or else the first image, unless named for another use."""
    images = [index for index in filled(hdus) if sum(n > 1 for n in hdus[index].shape) >= 2]
    if not images:
        names = ", ".join(hdu.name or "unnamed" for hdu in hdus)
        raise InputError(
            f"no HDU holds a two-dimensional image (found {names}). Give an image rather than "
            "a table or spectrum, or download it again if it may be truncated."
        )
    first = next((index for index in images if hdus[index].name.upper() == "SCI"), images[0])
    roles = {index: role_of(hdus[index].name) for index in images}
    if roles[first] in (None, *MEANT_FOR[use]):
        return first
    if use == "image":
        return next((index for index in images if roles[index] in (None, "image")), first)
    for role in MEANT_FOR[use]:
        meant = [index for index in images if roles[index] == role]
        if len(meant) > 1:
            raise InputError(
                f"several HDUs hold {DESCRIBED[role]}. Set `hdu` to one of: {_listed(hdus, meant)}."
            )
        if meant:
            return meant[0]
    return first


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
def open_hdus(path: Readable) -> Iterator[fits.HDUList]:
    """The HDUs, unscaled. Any failure inside the block becomes an InputError naming the file."""
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore", AstropyWarning)
            head = decompressed(file).read(32)
            if head.startswith(b"version https://git-lfs"):
                raise InputError("this is a Git LFS pointer, not a FITS file. Run `git lfs pull`.")
            if not head.startswith(b"SIMPLE"):
                raise InputError("this is not a FITS file. Download or export it again as FITS.")
            with _open(file) as hdus:
                yield hdus
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Crop it first.") from None
    except Exception as error:
        # astropy has no one exception for a damaged file.
        raise InputError(
            f"{path}: the file is truncated or damaged ({detail(error)}). "
            "Download or export it again."
        ) from error


def find_hdu(hdus: fits.HDUList, wanted: int | str | None, use: str) -> int:
    """The index of the HDU with this name or number; for None, of the default for this use."""
    if wanted is None:
        # A kernel of one pixel is an image too, though it is no picture.
        arrays = filled(hdus)
        return arrays[0] if len(arrays) == 1 else choose_hdu(hdus, use)
    if isinstance(wanted, int):
        matches = [wanted] if 0 <= wanted < len(hdus) else []
    else:
        matches = [n for n, hdu in enumerate(hdus) if hdu.name.upper() == wanted.strip().upper()]
    if len(matches) == 1:
        return matches[0]
    present = _listed(hdus, range(len(hdus)))
    if matches:
        raise InputError(f"several HDUs are named {wanted!r}. Set `hdu` to a number: {present}.")
    raise InputError(f"there is no HDU {wanted!r}. Set `hdu` to one of: {present}.")


def _listed(hdus: fits.HDUList, indices: Iterable[int]) -> str:
    return ", ".join(f"{n} ({hdus[n].name or 'unnamed'})" for n in indices)


def _open(file: IO[bytes]) -> fits.HDUList:
    """The HDUs, without any bytes after the last, which astropy would take for a broken header."""
    if end := _end_before_extra_bytes(decompressed(file)):
        file = io.BytesIO(decompressed(file).read(end))
    file.seek(0)
    # astropy scales 16-bit data in float32 and overlooks BLANK in unsigned data.
    return fits.open(file, memmap=False, do_not_scale_image_data=True)


def _end_before_extra_bytes(content: IO[bytes]) -> int:
    """Where the last HDU ends, if something follows that begins no other; or else 0."""
    end = 0
    try:
        while (following := content.read(8)).startswith((b"SIMPLE", b"XTENSION")):
            content.seek(end)
            header = fits.Header.fromfile(content, padding=False)
            if header.get("GROUPS"):  # whose size astropy's Header gets wrong
                return 0
            end = content.seek(max(header.data_size_padded, 0), io.SEEK_CUR)
    except Exception:
        return 0  # astropy judges a damaged HDU itself
    return end if following else 0
