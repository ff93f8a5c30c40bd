"""An observed lens from its settings, cut to the frame that matters. No torch is imported."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.observation import Observation
from ringfisher.io.settings.geometry import OwnRedshifts, Redshifts
from ringfisher.io.settings.lenses import Lens, MacroParameters
from ringfisher.io.settings.section import validate

# The frame's half-width, in Einstein radii.
FRAME = 2.2


@dataclass(frozen=True)
class ObservedLens:
    data: Observation
    macro: MacroParameters  # in the frame
    redshifts: Redshifts
    origin: tuple[float, float]  # the frame's centre, in arcsec from the middle of the user's image

    @property
    def radius(self) -> np.ndarray:
        """[y, x] arcsec from the frame's centre."""
        y, x = (np.arange(n) - (n - 1) / 2 for n in self.data.image.shape)
        return np.hypot(y[:, None], x) * self.data.pixel_scale


def side_files(lens: Lens) -> list[Path]:
    """Files that the settings do not name, but that the lens is read from."""
    from ringfisher.io.readers import coolest

    return coolest.side_files(lens.coolest, lens.refit) if lens.coolest else []


def load_observed(lens: Lens) -> ObservedLens:
    from ringfisher.io.readers.coolest import read_coolest
    from ringfisher.io.readers.observed_files import read_observation

    if lens.observation:
        data, macro, file = (
            read_observation(lens.observation),
            lens.parameters,
            lens.observation.image.file,
        )
    else:
        assert lens.coolest
        data, file = read_coolest(lens.coolest, lens.refit), lens.coolest
        if data.macro is None:
            raise InputError(
                f"{file} gives no value for its mass model. Fill it in, or name its image, noise "
                "map and PSF under `observation`, with an approximate einstein_radius."
            )
        macro = MacroParameters.model_validate(data.macro)
    redshifts = _redshifts(lens.redshifts or OwnRedshifts(), data, file)
    if lens.lens_light is not None:
        data = replace(data, has_lens_light=lens.lens_light)
    if lens.source_fov and data.source:
        raise InputError(f"{file} has its own source. Remove source_fov, or set refit to true.")
    observed = _framed(ObservedLens(data, macro, redshifts, (0, 0)), lens.annulus.r_out or 0, file)
    _require_ring(observed, file)
    return observed


def _redshifts(given: OwnRedshifts, data: Observation, file: Path) -> Redshifts:
    """Each from the settings, or else from the file. The paper's cannot be meant here."""
    values = {}
    for (key, setting), stated in zip(given, data.redshifts, strict=True):
        values[key] = setting or stated
        if stated:
            used = f"is replaced by {setting:g}" if setting not in (None, stated) else "is used"
            data.notes.append(f"{file.name}: its {key} redshift, {stated:g}, {used}")
    if missing := [key for key, value in values.items() if value is None]:
        what = "redshifts" if len(missing) > 1 else f"{missing[0]} redshift"
        raise InputError(
            f"{file} states no {what}, and an observed lens takes no default. "
            f"Give {' and '.join(missing)} under `redshifts`, beside it."
        )
    origin = (
        f"{file}, with the lens at z = {values['lens']:g} and the source at {values['source']:g}"
    )
    return validate(Redshifts, values, origin)


def _framed(lens: ObservedLens, r_out: float, file: Path) -> ObservedLens:
    """Cropped about the image's middle or, if the lens is far from there, about the lens."""
    data, macro = lens.data, lens.macro
    scale = data.pixel_scale
    off_centre = math.hypot(macro.x0, macro.y0) > 0.15 * macro.einstein_radius
    shift = [round(value / scale) * off_centre for value in (macro.y0, macro.x0)]
    half = math.ceil(max(FRAME * macro.einstein_radius, 1.1 * r_out) / scale)
    window = []
    for n, offset in zip(data.image.shape, shift, strict=True):
        reach = min(half, n // 2 - abs(offset))
        if reach * scale < macro.einstein_radius or macro.einstein_radius < 3 * scale:
            raise InputError(
                f"{file}: a ring of {macro.einstein_radius:g}″ about ({macro.x0:g}, {macro.y0:g}) "
                f"needs to be at least 3 pixels of {scale:g}″ in radius and to fit in the image. "
                "Check einstein_radius, x0, y0 and pixel_scale."
            )
        window.append(slice(n // 2 + offset - reach, (n + 1) // 2 + offset + reach))
    y, x = (offset * scale for offset in shift)
    source = data.source and replace(
        data.source, centre=(data.source.centre[0] - x, data.source.centre[1] - y)
    )
    image, sigma, usable = (part[tuple(window)] for part in (data.image, data.sigma, data.usable))
    return ObservedLens(
        replace(data, image=image, sigma=sigma, usable=usable, source=source),
        macro.model_copy(update={"x0": macro.x0 - x, "y0": macro.y0 - y}),
        lens.redshifts,
        (x, y),
    )


def _require_ring(lens: ObservedLens, file: Path) -> None:
    ring = abs(lens.radius / lens.macro.einstein_radius - 1) < 0.3
    if (share := lens.data.usable[ring].mean()) < 0.15:
        raise InputError(
            f"{file}: only {share:.0%} of the pixels near the Einstein radius are usable. Check "
            "the noise map and the mask; if the mask marks the pixels to keep, write "
            "`mask: {file: …, nonzero: include}`."
        )
