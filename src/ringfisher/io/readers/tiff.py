"""Decode TIFF files at their full depth, which Pillow does not do for colour."""

import logging
import math
from pathlib import Path

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from ringfisher.errors import InputError
from ringfisher.io.readers.files import MAX_PIXELS, check_size
from ringfisher.io.readers.raster import luminance, upright

# Without a handler, tifffile's own complaints about a damaged file are printed beside ours.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read_tiff(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return the first page's float64 luminance `[y, x]`, row 0 at the bottom."""
    with TiffFile(path) as file:
        if not file.pages:
            raise EOFError("no image directory")
        page = file.pages.first
        check_size((page.imagewidth, page.imagelength))
        _require_whole(page, file.filehandle.size)
        samples = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, 2)
        # Channels are stored either as separate planes or interleaved; one axis has length 1.
        samples = samples.reshape(page.imagelength, page.imagewidth, -1)
        plane, converted = _luminance(page, samples)
        plane, turned = upright(plane, int(page.tags.valueof("Orientation", 1)))
        kind = f"{page.bitspersample}-bit {'float ' if samples.dtype.kind == 'f' else ''}TIFF"
        if len(file.pages) > 1:
            kind += f", first of {len(file.pages)} pages"
    return plane, [kind, *converted, *turned]


def _require_whole(page: TiffPage, file_size: int) -> None:
    """tifffile and some codecs fill in what is missing, however large, instead of failing."""
    if math.prod(page.shaped) > 4 * MAX_PIXELS:
        raise InputError(f"it has {math.prod(page.shaped):,} samples. Keep one band, or crop it.")
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise EOFError("it has fewer strips or tiles than its size needs")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file_size:
        raise EOFError("the pixels run past the end of the file")


def _luminance(page: TiffPage, samples: np.ndarray) -> tuple[np.ndarray, list[str]]:
    full = 1 if samples.dtype.kind == "f" else 2**page.bitspersample - 1
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        # A TIFF palette is 16-bit whatever the depth of the indices.
        greys, notes = luminance(page.colormap.T[None], "RGB", 65535)
        return greys[0][samples[..., 0].astype(np.intp)], ["16-bit palette", *notes]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = samples.astype(np.float64)
        samples[..., 0] = full - samples[..., 0]
    channels = _channels(page)
    # Associated alpha is already multiplied in, which is the picture over black.
    if page.extrasamples[:1] == (EXTRASAMPLE.UNASSALPHA,):
        channels += "A"
    elif channels == "L" and set(page.extrasamples) == {EXTRASAMPLE.UNSPECIFIED}:
        return samples.mean(axis=2, dtype=np.float64), [f"mean of {samples.shape[2]} bands"]
    return luminance(samples, channels, full)


def _channels(page: TiffPage) -> str:
    match page.photometric:
        case PHOTOMETRIC.MINISBLACK | PHOTOMETRIC.MINISWHITE:
            return "L"
        case PHOTOMETRIC.RGB:
            return "RGB"
        case PHOTOMETRIC.SEPARATED:
            return "CMYK"
        case PHOTOMETRIC.YCBCR:
            # The JPEG codec hands back RGB; otherwise the first channel is the luminance.
            return "RGB" if page.compression == COMPRESSION.JPEG else "L"
    name = getattr(page.photometric, "name", page.photometric)
    raise InputError(f"the TIFF colour space {name} is not supported. Export it as RGB or grey.")
