"""Turn a picture into a source: square, on a dark sky, fading at its edges, with peak 1."""

import logging

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.files import MAX_PIXELS
from ringfisher.io.settings.source import Picture

log = logging.getLogger(__name__)


def prepare(
    picture: np.ndarray, *, crop: bool, sky: float | None, clip: bool, taper: float
) -> tuple[np.ndarray, list[str]]:
    """Return w(y) · w(x) · max(picture − sky, 0) / peak as a new square array, and notes.

    Args:
        picture: `[y, x]` in any units, NaN where missing. Missing pixels become 0.
        crop: keep the central square; otherwise keep everything and pad with dark sky.
        sky: in the picture's units; None takes the median of the border, after cropping.
        clip: set what falls below the sky to 0.
        taper: the fraction of the side, 0 to 0.5, over which the Tukey window w falls to 0 at
            each edge. A bright edge would act as a false gradient.
    """
    height, width = picture.shape
    if min(height, width) < 2:
        raise InputError(
            f"the picture is {width} x {height} pixels. Give one with at least 2 on each side."
        )
    if not 0 <= taper <= 0.5:
        raise InputError(f"the taper is {taper:g}. Give a fraction of the side from 0 to 0.5.")
    side = min(height, width) if crop else max(height, width)
    if height == width:
        notes = [f"{width} x {height} pixels, already square"]
    elif crop:
        bottom, left = (height - side) // 2, (width - side) // 2
        picture = picture[bottom : bottom + side, left : left + side]
        notes = [f"{width} x {height} pixels cropped to the central {side} x {side}"]
    elif side**2 > MAX_PIXELS:
        raise InputError(
            f"padding {width} x {height} pixels to a square would give more than "
            f"{MAX_PIXELS // 10**6} million. Switch cropping on, or bin the picture first."
        )
    else:
        notes = [f"{width} x {height} pixels padded to {side} x {side}"]

    source = picture.astype(np.float64)
    finite = np.isfinite(source)
    if not finite.any():
        raise InputError(
            "the picture is blank: every pixel kept is missing. "
            "Centre it on the galaxy, or switch cropping off."
        )
    origin = "as given"
    if sky is None:
        sky, origin = _estimate_sky(source, finite)
    notes.append(f"sky {sky:.6g} subtracted ({origin})")
    source -= sky
    source[~finite] = 0
    if clip:
        np.maximum(source, 0, out=source)
    source *= edge_window(source.shape, taper)

    peak = source.max()
    if not peak > 0:
        raise InputError(
            f"the picture is blank once a sky of {sky:.6g} ({origin}) is subtracted and the edges "
            "are tapered. Set a lower sky or taper, or give a bright galaxy on a dark background."
        )
    source /= peak
    return _pad(source, side), notes


def edge_window(shape: tuple[int, ...], taper: float) -> np.ndarray:
    """[y, x] 1 inside, falling to 0 over the share `taper` of the side at each edge."""
    return np.outer(_tukey(shape[0], taper), _tukey(shape[1], taper))


def _estimate_sky(picture: np.ndarray, finite: np.ndarray) -> tuple[float, str]:
    """The median of the finite border pixels, and a description of where they were."""
    border = finite.copy()
    border[1:-1, 1:-1] = False
    if border.any():
        return float(np.median(picture[border])), "median of the border"
    # A mosaic framed by NaN: its real border is the outline of the pixels that hold data.
    for has_data, outline in ((finite, border), (finite.T, border.T)):
        rows = np.flatnonzero(has_data.any(axis=1))
        outline[rows, has_data.argmax(axis=1)[rows]] = True
        outline[rows, -1 - has_data[:, ::-1].argmax(axis=1)[rows]] = True
    return float(np.median(picture[border])), "median of the outermost finite pixels"


def _tukey(length: int, taper: float) -> np.ndarray:
    """`scipy.signal.windows.tukey(length, 2 * taper)`, without the slow import of scipy.signal."""
    if taper == 0:
        return np.ones(length)
    index = np.arange(length)
    from_edge = np.minimum(index, index[::-1]) / (length - 1)
    return np.sin(np.pi / 2 * np.minimum(from_edge / taper, 1)) ** 2


def _pad(source: np.ndarray, side: int) -> np.ndarray:
    extra = [side - length for length in source.shape]
    return np.pad(source, [(n // 2, n - n // 2) for n in extra]) if any(extra) else source


def builtin_size(resolution: int) -> int:
    """All the usual grids share one picture; a finer grid gets one with detail to match."""
    return max(2048, 2 ** (resolution - 1).bit_length())


def source_picture(settings: Picture, given: np.ndarray | None, resolution: int) -> np.ndarray:
    """[y, x] with a peak of 1: from `given`, or else a built-in spiral that suits `resolution`."""
    if given is None:
        from ringfisher.model.light.builtin import barred_spiral

        given = barred_spiral(builtin_size(resolution))
    try:
        picture, steps = prepare(
            given, crop=settings.crop, sky=settings.sky, clip=settings.clip, taper=settings.taper
        )
    except InputError as error:
        raise InputError(f"{settings.image}: {error}") from None
    log.info("%s: %s", settings.image, "; ".join(steps))
    return picture
