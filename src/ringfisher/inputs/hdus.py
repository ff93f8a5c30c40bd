"""Open a FITS file of measurements, and pick an HDU from it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ringfisher.errors import InputError
from ringfisher.inputs.fits import choose_hdu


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
