"""The model that the rounds of a fit begin from, and what is expected of its lens."""

from dataclasses import replace

import numpy as np
import torch

from ringfisher.analysis.fit import extent
from ringfisher.analysis.fit.foreground import FARTHEST, Foreground, likely_centres, separate
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.lens_light import Light, first_shape
from ringfisher.analysis.fit.mesh import SplineSource
from ringfisher.analysis.fit.model import Model
from ringfisher.analysis.fit.rounds import Rounds
from ringfisher.analysis.fit.start import Start, find_starts
from ringfisher.errors import InputError
from ringfisher.io.readers.observed_lens import FRAME, LARGEST_RADIUS, ObservedLens
from ringfisher.model.lens.macro import SATELLITE, MacroModel
from ringfisher.model.lens.noise import white
from ringfisher.model.source.resampling import resample

# The Einstein radius is looked for within this factor of a hint.
HINT = 1.25
# In Einstein radii: how far the mass may be from the middle of the light, or from the stated
# position where no light shows.
ON_LIGHT, IN_THE_DARK = 0.04, 0.15
# In −2 ln Z: roughly the Occam factor of one family of the light's Gaussians, which Z omits.
FAMILY_COST = 30.0
# A given source is drawn on at least this many pixels, between which it is then linear.
DRAWN_PIXELS = 256


def given_model(
    whole: ObservedLens, rounds: Rounds, multipoles: tuple[int, ...]
) -> tuple[ObservedLens, Model, list[Start]]:
    """The lens in its frame, and the model that its file gives, which has no rivals."""
    stated = whole.macro
    lens = whole.about(stated.x0, stated.y0, stated.einstein_radius, rounds.settings.annulus.r_out)
    given, stamp = lens.data.source, lens.data.correlation
    assert given
    side = len(given.brightness)
    picture = rounds.tensor(resample(given.brightness, -(-DRAWN_PIXELS // side) * side))
    model = rounds.first_model(
        Frame.of(lens.data, white() if stamp is None else stamp),
        MacroModel.from_polar(_values(lens), multipoles, "cartesian", rounds.device),
        SplineSource.drawn(picture, given.width, given.centre),
        _first_shape(lens, np.array([lens.macro.x0, lens.macro.y0])),
        max(4, lens.data.supersampling),
    )
    return lens, model, []


def found_model(
    whole: ObservedLens, rounds: Rounds, multipoles: tuple[int, ...]
) -> tuple[ObservedLens, Model, list[Start]]:
    """The lens in its frame, the search's best model, and its rivals with their cost over it."""
    device = rounds.device
    searched, foreground, (best, *rivals) = _search(whole, device)
    x, y = best.macro.centre.cpu().numpy() + searched.origin
    radius = whole.hint or best.macro.value("einstein_radius")
    lens = whole.about(x, y, radius, rounds.settings.annulus.r_out)
    shift = np.subtract(searched.origin, lens.origin)
    best = best.shifted(*shift)
    model = rounds.first_model(
        Frame.of(lens.data, foreground.frame.correlation),
        MacroModel.from_polar(best.macro.polar_values(), multipoles, "cartesian", device),
        best.source,
        foreground.light.shape + np.append(shift, [0, 0]),
        2,
    )
    return lens, model, [replace(s.shifted(*shift), cost=s.cost - best.cost) for s in rivals]


def _search(
    whole: ObservedLens, device: torch.device
) -> tuple[ObservedLens, Foreground, list[Start]]:
    """The frame that was searched, its light, and the lenses found in it."""
    hint, scale, given = whole.hint, whole.data.pixel_scale, whole.macro
    around = whole.framed(given.x0, given.y0, FARTHEST + 5 * scale)
    centres = [np.array([around.macro.x0, around.macro.y0])]
    if whole.data.has_lens_light:
        centres = likely_centres(Frame.of(around.data, white()), centres[0])
    (x, y), apart = np.mean(centres, axis=0) + around.origin, np.ptp(centres, axis=0).max()
    lens = whole.framed(x, y, (FRAME * hint if hint else 1.5 * LARGEST_RADIUS) + apart / 2)
    stamp = lens.data.correlation
    frame = Frame.of(lens.data, white() if stamp is None else stamp)
    radii = (
        (hint / HINT, hint * HINT) if hint else (0.4, min(LARGEST_RADIUS, lens.half_width / 1.2))
    )
    radii = max(radii[0], 3 * scale), max(radii[1], 4 * scale)
    stated = MacroModel.from_polar(_values(lens), (), "cartesian", device)
    shaped = hint and (given.q, given.gamma_ext) != (1, 0)
    found = []
    shapes = [_first_shape(lens, centre) for centre in np.add(centres, around.origin) - lens.origin]
    if len(shapes) > 1:  # with no peak where the lens should be, it may have been subtracted
        shapes.append(shapes[0][:0])
    for shape in shapes:
        foreground = separate(frame, shape, stamp is None, device)
        if np.count_nonzero(foreground.weights) < 10:
            continue
        radius = hint or float(np.sqrt(np.prod(radii)))
        expected, width = expected_lens(
            lens, foreground.frame, foreground.light, radius, (), device
        )
        starts = find_starts(foreground, expected, width, radii, stated if shaped else None)
        found.append((lens, foreground, starts))
    if not found:
        raise InputError(extent.NO_ARCS)
    return min(found, key=lambda each: each[2][0].cost + FAMILY_COST * len(each[1].light.shape))


def _first_shape(lens: ObservedLens, centre: np.ndarray) -> np.ndarray:
    if not lens.data.has_lens_light:
        return np.zeros((0, 4))
    return first_shape(centre, [(galaxy.x0, galaxy.y0) for galaxy in lens.satellites])


def _values(lens: ObservedLens) -> dict[str, float]:
    values = dict(lens.macro)
    for number, galaxy in enumerate(lens.satellites, 1):
        values |= {f"{SATELLITE}{number}_{name}": value for name, value in galaxy}
    return values


def expected_lens(
    lens: ObservedLens,
    frame: Frame,
    light: Light,
    radius: float,
    multipoles: tuple[int, ...],
    device: torch.device,
) -> tuple[MacroModel, float]:
    """The mean of the macro-model's prior, and its width for the centre, in arcsec."""
    values = _values(lens) | {"einstein_radius": radius, "gamma_ext": 0}
    macro = MacroModel.from_polar(values, multipoles, "cartesian", device)
    if not light.shows_galaxy(frame):
        return macro, IN_THE_DARK * radius
    x, y = light.centre
    flattening = light.mean_shape(abs(frame.distance((x, y)) / radius - 0.7) < 0.3)[2:]
    size = max(float(np.hypot(*flattening)), 1e-12)
    e_cos, e_sin = np.tanh(size / 2) * flattening / size
    places = {
        f"{SATELLITE}{number}_{name}": value
        for number, place in enumerate(light.satellites, 1)
        for name, value in zip(("x0", "y0"), place, strict=True)
    }
    return macro.with_values(x0=x, y0=y, e_cos=e_cos, e_sin=e_sin, **places), ON_LIGHT * radius
