"""The model that the rounds of a fit begin from, and what is expected of its lens."""

from dataclasses import replace

import numpy as np
import torch

from ringfisher.errors import InputError
from ringfisher.fit import extent
from ringfisher.fit.model import Model
from ringfisher.fit.rounds import Rounds
from ringfisher.fit.start.alignment import clearest, follower
from ringfisher.fit.start.binned import Start, find_starts
from ringfisher.fit.start.dirty import cleaned, weighed
from ringfisher.fit.start.foreground import FARTHEST, Foreground, likely_centres, separate
from ringfisher.io.readers.observed_lens import FRAME, LARGEST_RADIUS, ObservedLens
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Light, first_shape
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.macro import SATELLITE, MacroModel

# The Einstein radius is looked for within this factor of a hint.
HINT = 1.25
# In Einstein radii: how far the mass may be from the middle of the light, or from the stated
# position where no light shows.
ON_LIGHT, IN_THE_DARK = 0.04, 0.15
# The same for visibilities, whose phase centre is seldom on the lens.
UNSEEN = 0.3
# In −2 ln Z: roughly the Occam factor of one family of the light's Gaussians, which Z omits.
FAMILY_COST = 30.0
# A given source is drawn on at least this many pixels, between which it is then linear.
DRAWN_PIXELS = 256


def given_model(
    whole: ObservedLens, rounds: Rounds, multipoles: tuple[int, ...]
) -> tuple[ObservedLens, list[Model], list[Start]]:
    """The lens in its frame, and the model that its file gives, which has no rivals."""
    stated = whole.macro
    lens = whole.about(stated.x0, stated.y0, stated.einstein_radius, rounds.settings.annulus.r_out)
    given = lens.data.source
    assert given
    side = len(given.brightness)
    picture = rounds.tensor(resample(given.brightness, -(-DRAWN_PIXELS // side) * side))
    model = rounds.first_model(
        Frame.of(lens.data),
        MacroModel.from_polar(_values(lens), multipoles, "cartesian", rounds.device),
        SplineSource.drawn(picture, given.width, given.centre),
        _first_shape(lens, np.array([lens.macro.x0, lens.macro.y0])),
        max(4, lens.data.supersampling),
    )
    return lens, [model], []


def found_model(
    whole: ObservedLens, rounds: Rounds, multipoles: tuple[int, ...]
) -> tuple[ObservedLens, list[Model], list[Start]]:
    """The lens in its frame, each band's model, and the search's rivals with their extra cost."""
    device, lead = rounds.device, clearest(whole, rounds.device)
    searched, foreground, (best, *rivals) = _search(whole, lead, device)
    x, y = best.macro.centre.cpu().numpy() + searched.origin - whole.origin
    if whole.data.interferometer:
        whole = _centred(whole, np.array([x, y]))
    radius = whole.hint or best.macro.value("einstein_radius")
    lens = whole.about(x, y, radius, rounds.settings.annulus.r_out)
    shift = np.subtract(searched.origin, lens.origin)
    best = best.shifted(*shift)
    model = rounds.first_model(
        Frame.of(lens.bands[lead], foreground.frame.correlation),
        MacroModel.from_polar(best.macro.polar_values(), multipoles, "cartesian", device),
        best.source,
        foreground.light.shifted(*shift).shape,
        2,
    )
    if whole.data.interferometer:
        # The stated weights can be far off, and the arcs' extent depends on them.
        rough = foreground.frame.sigma.min() / model.frame.sum_variance**0.5
        model = replace(model, frame=replace(model.frame, sigma=0 * model.frame.sigma + rough))
        model = replace(model, frame=weighed(model.frame, rounds.radii(model)[1], device))
    models = [model if i == lead else follower(b, model, rounds) for i, b in enumerate(lens.bands)]
    back = -np.array(models[0].frame.centre)  # positions are the first band's
    rivals = [replace(s.shifted(*shift + back), cost=s.cost - best.cost) for s in rivals]
    return lens, [each.shifted(*back) for each in models], rivals


def _search(
    whole: ObservedLens, band: int, device: torch.device
) -> tuple[ObservedLens, Foreground, list[Start]]:
    """The frame that was searched, the light of its `band`, and the lenses found in that."""
    dirty = whole.data.interferometer
    if dirty:
        whole = replace(whole, data=cleaned(whole.data))
    hint, scale, given = whole.hint, whole.bands[band].pixel_scale, whole.macro
    around = whole.framed(given.x0, given.y0, FARTHEST + 5 * scale)
    centres = [np.array([around.macro.x0, around.macro.y0])]
    if whole.data.has_lens_light:
        centres = likely_centres(Frame.of(around.bands[band]), centres[0])
    elif dirty:
        centres += _ring_centre(Frame.of(around.data), centres[0], hint)
    x, y = np.mean(centres, axis=0) + around.origin - whole.origin
    apart = np.ptp(centres, axis=0).max()
    lens = whole.framed(x, y, (FRAME * hint if hint else 1.5 * LARGEST_RADIUS) + apart / 2)
    frame, stamp = Frame.of(lens.bands[band]), lens.bands[band].correlation
    radii = (
        (hint / HINT, hint * HINT) if hint else (0.4, min(LARGEST_RADIUS, lens.half_width / 1.2))
    )
    radii = max(radii[0], 3 * scale), max(radii[1], 4 * scale)
    stated = MacroModel.from_polar(_values(lens), (), "cartesian", device)
    shaped = hint and (given.q, given.gamma_ext) != (1, 0)
    found = []
    places = np.add(centres, around.origin) - lens.origin
    trials = [(_centred(lens, c) if dirty else lens, _first_shape(lens, c)) for c in places]
    if len(trials) > 1 and not dirty:  # with no peak where the lens should be, it may be subtracted
        trials.append((lens, trials[0][1][:0]))
    for trial, shape in trials:
        foreground = separate(frame, shape, stamp is None, device)
        if np.count_nonzero(foreground.weights) < 10:
            continue
        radius = hint or float(np.sqrt(np.prod(radii)))
        expected, width = expected_lens(
            trial, foreground.frame, foreground.light, radius, (), device
        )
        starts = find_starts(foreground, expected, width, radii, stated if shaped else None)
        found.append((lens, foreground, starts))
    if not found:
        raise InputError(extent.NO_ARCS)
    return min(found, key=lambda each: each[2][0].cost + FAMILY_COST * len(each[1].light.shape))


def _ring_centre(frame: Frame, stated: np.ndarray, hint: float | None) -> list[np.ndarray]:
    """The middle of the arcs' extent, unless that is near the `stated` position."""
    weights = extent.arc_weights(frame.significance(frame.image) - 1)
    if not weights.any():
        return []
    ends = extent.central_range(frame.theta[weights > 0], np.sqrt(weights[weights > 0]), 0.02)
    far = np.hypot(*(ends.mean(0) - stated)) > IN_THE_DARK * (
        hint or np.ptp(ends, axis=0).max() / 2
    )
    return [ends.mean(0)] * bool(far)


def _centred(lens: ObservedLens, centre: np.ndarray) -> ObservedLens:
    """With its mass expected at `centre`."""
    x0, y0 = centre.tolist()
    return replace(lens, macro=lens.macro.model_copy(update={"x0": x0, "y0": y0}))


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
        return macro, (UNSEEN if frame.interferometer else IN_THE_DARK) * radius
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
