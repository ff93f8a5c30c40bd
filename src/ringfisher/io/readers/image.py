"""Read a picture of any supported format as one plane of luminance."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.packing import COMPRESSED, decompressed, detail

Reader = Callable[[Path], tuple[np.ndarray, list[str]]]

_FORMATS = "FITS, PNG, JPEG or TIFF"


def read_image(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return float64 luminance `[y, x]`, row 0 at the bottom, and notes on how it was read.

    Values keep the file's units (0 to 255 for 8 bits, 0 to 65535 for 16). Missing and infinite
    pixels are NaN. The format is told from the content, since downloads have no suffix.
    """
    try:
        picture, notes = _choose_reader(_first_bytes(path))(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit in memory. Crop or bin it first.") from error
    except ImportError:
        raise
    except Exception as error:
        # The decoders share no exception type: a damaged file can raise almost anything.
        raise InputError(
            f"{path}: the file is truncated or damaged ({detail(error)}). "
            "Download or export it again."
        ) from error

    picture = np.ascontiguousarray(picture, dtype=np.float64)
    missing = ~np.isfinite(picture)
    if missing.all():
        raise InputError(f"{path}: every pixel is missing. Give a picture with finite values.")
    if missing.any():
        picture[missing] = np.nan
        notes.append(f"{missing.sum():,} of {missing.size:,} pixels are missing")
    return picture, notes


def _first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"this is a folder. Give the path of one {_FORMATS} file.")
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except FileNotFoundError as error:
        raise InputError("there is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(
            f"it cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from error
    if head.startswith(COMPRESSED):
        with path.open("rb") as file:
            head = decompressed(file).read(512)
        if not head.startswith(b"SIMPLE"):
            raise InputError("it is compressed but is not a FITS file. Unpack it first.")
    return head


def _choose_reader(head: bytes) -> Reader:
    # Each reader is imported only when chosen, because its library is slow to load.
    if head.startswith(b"SIMPLE"):
        from ringfisher.io.readers.fits import read_fits

        return read_fits
    if head.startswith(b"\x89PNG\r\n\x1a\n"):
        from ringfisher.io.readers.raster import read_png

        return read_png
    if head.startswith(b"\xff\xd8\xff"):
        from ringfisher.io.readers.raster import read_jpeg

        return read_jpeg
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        from ringfisher.io.readers.tiff import read_tiff

        return read_tiff
    if not head:
        raise InputError("the file is empty. Download or export it again.")
    if any(tag in head.lower() for tag in (b"<!doctype html", b"<html", b"<head", b"<body")):
        raise InputError(
            "this is an HTML page, not a picture, as left by a failed download. "
            "Use the address of the image file itself."
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not a picture. Run `git lfs pull`.")
    raise InputError(f"this is not a {_FORMATS} file. Convert it to one of these.")
