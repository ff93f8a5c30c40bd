"""Draw the sum of a COOLEST source's profiles on one square grid."""

import math

import numpy as np

from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.entities import OR_REFIT, require_supported
from ringfisher.io.readers.coolest.light import Light, irregular_grid, regular_grid, sersic
from ringfisher.io.readers.observation import SourceImage

SIZE = 512
MAX_PROFILES = 100

_GRIDS = {"PixelatedRegularGrid": regular_grid, "IrregularGrid": irregular_grid}
_CUSP_PIXELS = 6  # on each side of a Sérsic profile's centre
_CUSP_SAMPLES = 32


def read_source(
    profiles: list[Node],
    pixel_scale: float,
    reach: float,
    shift: tuple[float, float],
    notes: list[str],
) -> SourceImage:
    """The source, moved by `shift`. No ray lands further than `reach` from 0 in x or y (arcsec)."""
    require_supported(profiles, ("Sersic", *_GRIDS), "source light", OR_REFIT)
    if len(profiles) > MAX_PROFILES:
        raise profiles[MAX_PROFILES].error(
            f"is one source profile too many. Keep at most {MAX_PROFILES}, or {OR_REFIT}."
        )
    note = profiles[0].note
    lights = [_light(profile, pixel_scale) for profile in profiles]
    pixels, box = lights[0].pixels, lights[0].box
    if len(lights) > 1 or pixels is None or not _is_square(pixels, box):
        boxes = np.array([light.box for light in lights]).clip(-reach, reach)
        box = np.column_stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)])
        pixels = None
    centre, width = box.mean(axis=1), float(np.ptp(box, axis=1).max())
    if pixels is None:
        corner, cell = centre - width / 2, width / SIZE
        pixels = np.sum([_draw(light, corner, cell) for light in lights], axis=0)
        if cell > min(light.detail for light in lights):
            notes.append(note(f"source pixels of {cell:.3g} arcsec blur its finest detail"))
    if not width or not (pixels > 0).any():
        raise profiles[0].error(
            "gives no light that the image could see. Correct the source, or remove it."
        )
    kinds = " + ".join(profile["type"].text() for profile in profiles)
    notes.append(note(f"the source is {kinds}, on {len(pixels)} pixels across {width:.4g} arcsec"))
    return SourceImage(pixels, width, (float(centre[0] + shift[0]), float(centre[1] + shift[1])))


def _light(profile: Node, pixel_scale: float) -> Light:
    kind = profile["type"].text()
    return sersic(profile, pixel_scale) if kind == "Sersic" else _GRIDS[kind](profile)


def _is_square(pixels: np.ndarray, box: np.ndarray) -> bool:
    width, height = np.ptp(box, axis=1)
    return pixels.shape[0] == pixels.shape[1] and math.isclose(width, height, rel_tol=1e-5)


def _draw(light: Light, corner: np.ndarray, cell: float) -> np.ndarray:
    """`[SIZE, SIZE]` means over pixels of side `cell`, from the bottom left `corner`."""
    pixels = _means(light, corner, cell, SIZE, samples=2)
    if light.cusp and cell:
        # A few samples would misjudge the flux at a steep profile's centre.
        start = ((light.cusp - corner) / cell - _CUSP_PIXELS).clip(0, SIZE - 2 * _CUSP_PIXELS)
        x, y = start = start.astype(int)
        size = 2 * _CUSP_PIXELS
        patch = _means(light, corner + start * cell, cell, size, _CUSP_SAMPLES)
        pixels[y : y + size, x : x + size] = patch
    return pixels


def _means(light: Light, corner: np.ndarray, cell: float, size: int, samples: int) -> np.ndarray:
    steps = (np.arange(size * samples) + 0.5) * cell / samples
    x, y = np.meshgrid(corner[0] + steps, corner[1] + steps)
    return light.at(x, y).reshape(size, samples, size, samples).mean(axis=(1, 3))
