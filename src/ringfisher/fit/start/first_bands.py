"""The bands that the rounds of a fit begin from, and what is expected of their lens."""

import math
from dataclasses import replace

import numpy as np
import torch

from ringfisher.errors import InputError
from ringfisher.fit import extent
from ringfisher.fit.band import Band
from ringfisher.fit.rounds import annulus
from ringfisher.fit.start.alignment import clearest, follower
from ringfisher.fit.start.binned import Start, find_starts
from ringfisher.fit.start.dirty import cleaned, weighed
from ringfisher.fit.start.foreground import FARTHEST, Foreground, likely_centres, separate
from ringfisher.io.readers.observed_lens import FRAME, LARGEST_RADIUS, ObservedLens
from ringfisher.io.settings.lenses import FitChoices, Macro
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy, first_shape
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model

# The Einstein radius is looked for within this factor of a hint.
HINT = 1.25
# In Einstein radii: how far the mass may be from the stated position where no light shows; and the
# same for visibilities, whose phase centre is seldom on the lens.
IN_THE_DARK, UNSEEN = 0.15, 0.3
# In −2 ln Z: roughly the Occam factor of one family of the light's Gaussians, which Z omits.
FAMILY_COST = 30.0
ISOTHERMAL = Macro(multipoles=(), slope_prior=1e-4)

Beginning = tuple[ObservedLens, list[Band], list[Start]]  # in its frame, and rivals' extra costs


def given_band(
    whole: ObservedLens, choices: FitChoices, macro: Macro, device: torch.device
) -> Beginning:
    """The model that its file gives, which has no rivals."""
    stated = whole.macro
    framed = whole.about(stated.x0, stated.y0, stated.einstein_radius, choices.annulus.r_out)
    given, lens = framed.data.source, _stated(framed, macro)
    assert given
    source = SplineSource.of_pixels(given.brightness, given.width, given.centre, device)
    shape = _first_shape(framed, lens.centre)
    return framed, [Band.first(Frame.of(framed.data), lens, [source], shape, 4)], []


def found_bands(
    whole: ObservedLens, choices: FitChoices, macro: Macro, device: torch.device
) -> Beginning:
    lead = clearest(whole, device)
    scanned, foreground, (best, *rivals) = _starts(whole, lead, device)
    x, y = best.lens.centre + scanned.origin - whole.origin
    if whole.data.interferometer:
        whole = _centred(whole, np.array([x, y]))
    framed = whole.about(x, y, whole.hint or best.lens.einstein_radius, choices.annulus.r_out)
    shift = np.subtract(scanned.origin, framed.origin)
    frame, best = Frame.of(framed.bands[lead], foreground.frame.correlation), best.shifted(*shift)
    band = Band.first(frame, best.lens, [best.source], foreground.galaxy.shifted(*shift).shape)
    if whole.data.interferometer:
        # The stated weights can be far off, and the arcs' extent depends on them.
        rough = foreground.frame.sigma.min() / frame.sum_variance**0.5
        band = replace(band, frame=replace(frame, sigma=0 * frame.sigma + rough))
        band = replace(band, frame=weighed(band.frame, annulus(band, choices)[1], device))
    bands = [band if i == lead else follower(data, band) for i, data in enumerate(framed.bands)]
    back = -np.array(bands[0].frame.centre)  # positions are the first band's
    rivals = [replace(s.shifted(*shift + back), cost=s.cost - best.cost) for s in rivals]
    return framed, [each.shifted(*back) for each in bands], rivals


def expected_lens(
    observed: ObservedLens, frame: Frame, galaxy: Galaxy, radius: float, macro: Macro
) -> Lens:
    """With its priors about the light, or about what was stated where none shows."""
    stated = dict(observed.macro) | {"einstein_radius": radius, "gamma_ext": 0}
    satellites = [dict(each) for each in observed.satellites]
    if not galaxy.shows(frame):
        return macro_model(
            stated, macro, satellites, UNSEEN if frame.interferometer else IN_THE_DARK
        )
    x, y = galaxy.centre
    cos, sin = galaxy.mean_shape(abs(frame.distance((x, y)) / radius - 0.7) < 0.3)[2:]
    stated |= {"x0": x, "y0": y, "q": math.exp(-math.hypot(cos, sin))}
    for satellite, place in zip(satellites, galaxy.satellites, strict=True):
        satellite["x0"], satellite["y0"] = place
    return macro_model(stated | {"phi": math.atan2(sin, cos) / 2}, macro, satellites)


def _starts(
    whole: ObservedLens, band: int, device: torch.device
) -> tuple[ObservedLens, Foreground, list[Start]]:
    """The frame that was scanned, the light of its `band`, and the lenses found in that."""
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
    half_width = (FRAME * hint if hint else 1.5 * LARGEST_RADIUS) + apart / 2
    lens = whole.framed(x, y, whole.reach(x, y, half_width))
    largest = min(LARGEST_RADIUS, lens.half_width / 1.2)
    low, high = (hint / HINT, hint * HINT) if hint else (0.4, largest)
    radii = max(low, 3 * scale), max(high, 4 * scale)
    stated = _stated(lens, ISOTHERMAL) if hint and (given.q, given.gamma_ext) != (1, 0) else None
    places, found = np.add(centres, around.origin) - lens.origin, []
    trials = [(_centred(lens, c) if dirty else lens, _first_shape(lens, c)) for c in places]
    if len(trials) > 1 and not dirty:  # with no peak where the lens should be, it may be subtracted
        trials.append((lens, trials[0][1][:0]))
    for trial, shape in trials:
        foreground = separate(Frame.of(lens.bands[band]), shape, device)
        if np.count_nonzero(foreground.weights) >= 10:
            radius = hint or math.sqrt(math.prod(radii))
            expected = expected_lens(trial, foreground.frame, foreground.galaxy, radius, ISOTHERMAL)
            found.append(
                (lens, foreground, find_starts(foreground, expected, radii, stated, device))
            )
    if not found:
        raise InputError(extent.NO_ARCS)
    return min(found, key=lambda each: each[2][0].cost + FAMILY_COST * len(each[1].galaxy.shape))


def _ring_centre(frame: Frame, stated: np.ndarray, hint: float | None) -> list[np.ndarray]:
    """The middle of the arcs' extent, unless that is near the `stated` position."""
    weights = extent.arc_weights(frame.significance(frame.image) - 1)
    if not weights.any():
        return []
    ends = extent.central_range(frame.theta[weights > 0], np.sqrt(weights[weights > 0]), 0.02)
    radius = hint or np.ptp(ends, axis=0).max() / 2
    return [ends.mean(0)] * bool(np.hypot(*(ends.mean(0) - stated)) > IN_THE_DARK * radius)


def _centred(lens: ObservedLens, centre: np.ndarray) -> ObservedLens:
    """With its mass expected at `centre`."""
    x0, y0 = centre.tolist()
    return replace(lens, macro=lens.macro.model_copy(update={"x0": x0, "y0": y0}))


def _first_shape(lens: ObservedLens, centre: np.ndarray) -> np.ndarray:
    if not lens.data.has_lens_light:
        return np.zeros((0, 4))
    return first_shape(centre, [[galaxy.x0, galaxy.y0] for galaxy in lens.satellites])


def _stated(observed: ObservedLens, macro: Macro) -> Lens:
    return macro_model(dict(observed.macro), macro, map(dict, observed.satellites))
