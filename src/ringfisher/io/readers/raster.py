"""Decode PNG and JPEG files, and turn their samples, or a TIFF's, into upright luminance.

Pillow's format classes are used directly because `Image.open` has a lower size limit than
ours, which can be changed only for the whole process.
"""

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin

from ringfisher.io.readers.files import check_size

_PNG_DEPTH_OFFSET = 24  # in IHDR, which the standard puts first


def read_jpeg(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return float64 luminance `[y, x]`, row 0 at the bottom, from 0 to 255."""
    with JpegImagePlugin.JpegImageFile(path) as image:
        check_size(image.size)
        return _finish(image, np.asarray(image), image.mode, "8-bit JPEG")


def read_png(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return float64 luminance `[y, x]`, row 0 at the bottom, from 0 to 255 or 65535."""
    with PngImagePlugin.PngImageFile(path) as image:
        check_size(image.size)
        image.load()
        content = path.read_bytes()
        depth = content[_PNG_DEPTH_OFFSET]
        if depth == 16:
            # Pillow would cut 16-bit colour to 8 bits.
            from imagecodecs import png_decode

            samples = np.atleast_3d(png_decode(content))
            channels = ("L", "LA", "RGB", "RGBA")[samples.shape[2] - 1]
        else:
            channels = "L" if image.mode in ("1", "L", "LA") else "RGB"
            channels += "A" if image.has_transparency_data else ""
            samples = np.asarray(image.convert(channels))
        kind = "palette PNG" if image.mode == "P" else f"{depth}-bit PNG"
        return _finish(image, samples, channels, kind)


def _finish(
    image: Image.Image, samples: np.ndarray, channels: str, kind: str
) -> tuple[np.ndarray, list[str]]:
    plane, converted = luminance(np.atleast_3d(samples), channels, np.iinfo(samples.dtype).max)
    plane, turned = upright(plane, image.getexif().get(ExifTags.Base.Orientation, 1))
    return plane, [kind, *converted, *turned]


_REC_601 = (0.299, 0.587, 0.114)


def luminance(samples: np.ndarray, channels: str, full: float) -> tuple[np.ndarray, list[str]]:
    """Reduce `[row, column, channel]` to float64 0.299 R + 0.587 G + 0.114 B, over black.

    `channels` is "L", "RGB" or "CMYK", followed by "A" for an alpha not yet multiplied in.
    `full` is the value of full ink or opacity. Inks give R = (full − C)(1 − K/full), and so on.
    """
    notes = []
    # One channel at a time, so that a large picture is never held three times in float64.
    if channels.startswith("L"):
        plane = samples[..., 0].astype(np.float64)
    else:
        plane = np.zeros(samples.shape[:2])
        for index, weight in enumerate(_REC_601):
            plane += np.float64(weight) * samples[..., index]
        notes.append(f"Rec. 601 luminance of {channels.removesuffix('A')}")
    if channels.startswith("CMYK"):
        plane = (full - plane) * (1 - samples[..., 3] / np.float64(full))
    if channels.endswith("A"):
        plane *= samples[..., len(channels) - 1] / np.float64(full)
        notes.append("alpha composited over black")
    return plane, notes


def upright(plane: np.ndarray, orientation: int) -> tuple[np.ndarray, list[str]]:
    """Apply an EXIF orientation (1 to 8) as a viewer would, then put row 0 at the bottom."""
    if orientation in (5, 6, 7, 8):
        plane = plane.T
    if orientation in (2, 3, 6, 7):
        plane = plane[:, ::-1]
    if orientation in (3, 4, 7, 8):
        plane = plane[::-1]
    notes = [f"EXIF orientation {orientation} applied"] if orientation in range(2, 9) else []
    return plane[::-1], notes
