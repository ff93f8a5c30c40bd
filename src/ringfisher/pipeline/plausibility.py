"""Settings that are valid one by one, but together cannot be meant, or may not be."""

import math
from collections.abc import Iterator

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.pipeline.outline import Outline

MAX_MAP_SIDE = 2048


def doubts(config: Config, outlines: dict[str, Outline]) -> Iterator[str]:
    """Raises for what cannot be meant, and yields a line for the rest. `outlines` is by lens."""
    for name, lens in config.lenses.items():
        outline = outlines[name]
        if config.subhalos.masses:
            _check_map(config, name, outline)
        for key, value in lens.parameters:
            if key.startswith("phi") and abs(value) > 2 * math.pi:
                yield f"lenses.{name}.{key} is {value:g}, and is taken as radians, not degrees."
        if not lens.is_observed:
            yield from _ring(name, lens.parameters, outline)


def _check_map(config: Config, name: str, outline: Outline) -> None:
    wanted, width = config.subhalos, outline.frame * outline.pixel_scale
    step = wanted.pixel_scale or outline.pixel_scale
    if step > width:
        raise InputError(
            f"subhalos.pixel_scale is {step:g}″, more than the whole image of {name}. Give arcsec."
        )
    if not wanted.pixels and round(width / step) > max(MAX_MAP_SIDE, outline.frame):
        raise InputError(
            f"subhalos.pixel_scale is {step:g}″, which takes {width / step:,.0f} cells across the "
            f"image of {name}; the limit is {MAX_MAP_SIDE:,}. Raise it, or set subhalos.pixels."
        )


def _ring(name: str, lens: MacroParameters, outline: Outline) -> Iterator[str]:
    annulus, radius, offset = outline.annulus, lens.einstein_radius, math.hypot(lens.x0, lens.y0)
    where = f"the annulus from {annulus.r_in:g}″ to {annulus.r_out:g}″"
    if radius / lens.q + offset >= annulus.r_in and abs(radius * lens.q - offset) <= annulus.r_out:
        return
    # A ray from the radius r lands at least |r − |α|| from the middle of the source's grid.
    blur = max((max(b.psf_shape) / b.supersampling + 2) * b.pixel_scale for b in outline.bands)
    r = np.linspace(max(1e-9, annulus.r_in - blur), annulus.r_out + blur, 200)
    distances = np.maximum(r + np.linspace(-offset, offset, 5)[:, None], 1e-9)
    alpha = radius**lens.t * distances ** (1 - lens.t)
    extra = lens.gamma_ext * (r + offset)
    extra += sum(abs(value) for key, value in lens if key.startswith("a_"))
    gap = np.maximum(r - alpha.max(0) / lens.q, alpha.min(0) * lens.q - r) - extra
    if gap.min() > float(outline.source_width or 0) / math.sqrt(2):
        raise InputError(
            f"lenses.{name}: with an einstein_radius of {radius:g}″, no light of the source "
            f"reaches {where}. Put the annulus around the Einstein radius."
        )
    yield f"the Einstein ring of {name}, of {radius:g}″, lies outside {where}."
