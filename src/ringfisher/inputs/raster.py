"""Decode PNG and JPEG files.

Pillow's format classes are used directly because `Image.open` has a lower size limit than
ours, which can be changed only for the whole process.
"""

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin

from ringfisher.inputs.luminance import luminance, upright
from ringfisher.inputs.size_limit import check_size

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
