"""Where a lens is looked for: about which galaxy, and on which scale."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch

from ringfisher.errors import InputError
from ringfisher.fit import extent
from ringfisher.fit.neighbours import occam_cost
from ringfisher.fit.no_lens import unlensed_cost
from ringfisher.fit.segments import as_neighbours
from ringfisher.fit.start.binned import Binned
from ringfisher.fit.start.colours import Palette
from ringfisher.fit.start.dirty import cleaned
from ringfisher.fit.start.entrants import ARC
from ringfisher.fit.start.expectation import (
    IN_THE_DARK,
    ISOTHERMAL,
    centred,
    expected_lens,
    stated_lens,
    stated_neighbours,
)
from ringfisher.fit.start.foreground import Foreground, likely_centres, separate, with_companion
from ringfisher.fit.start.growth import without_lens
from ringfisher.fit.start.race import find_starts
from ringfisher.fit.start.start import Start
from ringfisher.io.readers.observed_lens import FRAME, ObservedLens
from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import first_shape
from ringfisher.model.light.neighbour import FOUND

log = logging.getLogger(__name__)

# The Einstein radius is looked for within this factor of a hint.
HINT = 1.25
# Without one, in arcsec: the half-width of each scale's frame, and its range of Einstein radii.
USUAL, SMALL, WIDE = (3.75, 0.4, 3.0), (1.9, 0.25, 1.0), (9.0, 2.2, 5.5)
# The small one is tried if the brightest patch lies this near the centre, or if binned pixels leave
# small lenses within this much of each other in −2 ln Z.
SMALL_RING, UNDECIDED = 0.6, 20.0
# The wide one is tried for a far arc that has this share of the brightest arc's significance,
# and this r.m.s. length in arcsec.
MAIN_ARC, LONG = 0.3, 0.2
# In arcsec from the stated position: how far a galaxy is looked for; and within which it shares
# its frame with a lens at that position.
FARTHEST, NEAR = 8.0, 2.0
# In −2 ln Z: roughly the Occam factor of one family of the light's Gaussians, which Z omits.
FAMILY_COST = 30.0

Scale = tuple[float, float, float]
Trial = tuple[np.ndarray, bool]  # the lens's centre, and whether a galaxy shines there


@dataclass(frozen=True)
class View:
    lens: ObservedLens  # in its frame
    foreground: Foreground
    image: Binned
    starts: list[Start]

    @cached_property
    def gain(self) -> float:
        """In 2 ln Z over no lens, by which views of different pixels compare."""
        best, image = self.starts[0], self.image
        light, weights, nodes = image.arcs.image, image.weights, accuracy.START_NODES + 10
        patches = as_neighbours(image.arcs, light, image.segments, weights > 0)
        gain = unlensed_cost(image.likelihood, patches, light, weights, best.lens, nodes)
        gain -= best.cost
        sketched = without_lens(best.sketch).cost - best.sketch.cost
        radius = best.lens.einstein_radius
        log.info("θ_E = %.2f″ gains %.0f over no lens, and its sketch %.0f", radius, gain, sketched)
        return (gain + sketched) / 2


def best_view(whole: ObservedLens, band: int, palette: Palette, device: torch.device) -> View:
    """Of that `band`."""
    hint, dirty, views = whole.hint, bool(whole.data.interferometer), []
    whole = replace(whole, data=cleaned(whole.data)) if dirty else whole
    field = _Field(whole, band, dirty, palette, device)
    for trials in field.trials():
        usual = field.viewed(trials, (FRAME * hint, hint / HINT, hint * HINT) if hint else USUAL)
        best = min(usual, key=_cost, default=None)
        views += [best] if best else []
        views += [] if hint or dirty else field.at_other_scales(trials[0], best)
    if not views:
        raise InputError(extent.NO_ARCS)
    return max(views, key=lambda view: view.gain) if views[1:] else views[0]


def _cost(view: View) -> float:
    galaxy = view.image.galaxy
    occam = sum(occam_cost(n, view.image.arcs) for n in galaxy.neighbours if n.origin == FOUND)
    return view.starts[0].cost + FAMILY_COST * len(galaxy.shape) + occam


@dataclass(frozen=True)
class _Field:
    whole: ObservedLens
    band: int
    dirty: bool  # whether it was a dirty image, before it was cleaned
    palette: Palette
    device: torch.device

    def trials(self) -> list[list[Trial]]:
        """In groups that share a frame."""
        whole, stated = self.whole, np.array([self.whole.macro.x0, self.whole.macro.y0])
        reach = NEAR + 5 * whole.data.pixel_scale if self.dirty else FARTHEST
        around = whole.framed(whole.macro.x0, whole.macro.y0, reach)
        frame, shift = Frame.of(around.bands[self.band]), np.subtract(around.origin, whole.origin)
        if not whole.data.has_lens_light:
            rings = _ring_centre(frame, stated - shift, whole.hint) if self.dirty else []
            return [[(stated, False), *((ring + shift, False) for ring in rings)]]
        best, there = likely_centres(frame, stated - shift)
        on_galaxy = there is None and _is_on_a_slope(frame, stated - shift, best)
        if on_galaxy or (there is not None and (there == best).all()):
            return [[(best + shift, True)]]
        # With no light where the lens should be, it may be subtracted, and the best is an arc's.
        trials = [(best + shift, True), (stated, False) if there is None else (there + shift, True)]
        return [trials] if math.dist(best + shift, stated) < NEAR else [trials[:1], trials[1:]]

    def at_other_scales(self, trial: Trial, usual: View | None) -> Iterator[View]:
        """A small one if the brightest patch is near the centre; a wide one for a far arc."""
        if usual and (segments := usual.foreground.segments):
            centre = trial[0] + self.whole.origin - usual.lens.origin
            radii = [s.lens.einstein_radius for s in usual.starts if s.behind < UNDECIDED]
            is_binned = usual.image.arcs.pixel_scale > self.whole.bands[self.band].pixel_scale
            undecided = is_binned and len(radii) > 1 and max(radii) < 0.9 * SMALL[2]
            if undecided or math.dist(segments[0].place, centre) < SMALL_RING:
                yield from self.viewed([trial], SMALL)
        x, y = trial[0]
        if self.whole.framed(x, y, WIDE[0]).half_width > 1.2 * USUAL[0]:
            yield from self.viewed([trial], WIDE, needs_far_arc=bool(usual))

    def viewed(
        self, trials: list[Trial], scale: Scale, needs_far_arc: bool = False
    ) -> Iterator[View]:
        """Each of the `trials` that has arcs, on one frame."""
        whole, centres = self.whole, np.array([centre for centre, _ in trials])
        (x, y), apart = centres.mean(0), np.ptp(centres, axis=0).max()
        lens = whole.framed(x, y, whole.reach(x, y, scale[0] + apart / 2))
        frame, given = Frame.of(lens.bands[self.band]), whole.macro
        largest = scale[2] if whole.hint else min(scale[2], lens.half_width / 1.2)
        radii = max(scale[1], 3 * frame.pixel_scale), max(largest, 4 * frame.pixel_scale)
        if (coarser := max(frame.image.shape) // accuracy.FOREGROUND_PIXELS) > 1:
            frame = frame.binned(coarser)
        factor = math.ceil(max(frame.image.shape) / accuracy.BINNED_PIXELS)
        factor = max(1, min(factor, int(radii[1] / frame.pixel_scale / 10)))
        has_shape = whole.hint and (given.q, given.gamma_ext) != (1, 0)
        stated = stated_lens(lens, ISOTHERMAL) if has_shape else None
        moved = [(place + whole.origin - lens.origin, shines) for place, shines in trials]
        for centre, found in self.foregrounds(lens, frame, moved, needs_far_arc):
            if np.count_nonzero(found.weights) < 10:
                continue
            radius = whole.hint or math.sqrt(math.prod(radii))
            trial = centred(lens, centre) if self.dirty else lens
            expected = expected_lens(trial, found.frame, found.galaxy, radius, ISOTHERMAL)
            finds, fluxes = lens.neighbours is None, partial(self.palette.fluxes, lens.origin)
            image = Binned.of(found, factor, expected.centre, finds, fluxes, self.device)
            if np.count_nonzero(image.weights * image.arcs.usable) >= 3:
                yield View(lens, found, image, find_starts(image, expected, radii, stated))

    def foregrounds(
        self, lens: ObservedLens, frame: Frame, trials: list[Trial], needs_far_arc: bool
    ) -> Iterator[tuple[np.ndarray, Foreground]]:
        """Each trial's centre, with each way to part the light about it."""
        for centre, shines in trials:
            shape = first_shape(centre)[: None if shines else 0]
            found = separate(frame, shape, self.device, stated_neighbours(lens))
            if needs_far_arc and not _is_wide(found, centre):
                continue
            yield centre, found
            if lens.neighbours is None and not lens.satellites:
                yield from ((centre, each) for each in with_companion(found, self.device))


def _is_on_a_slope(frame: Frame, place: np.ndarray, peak: np.ndarray) -> bool:
    """Whether it is brighter at `place` than on most of the circle about it through the `peak`.

    So it is on a galaxy's outskirts, and not within a ring.
    """
    seen, distance = frame.significance(frame.image), frame.distance(place)
    circle = frame.usable & (abs(distance - math.dist(place, peak)) < frame.pixel_scale)
    return bool(circle.any() and seen.flat[distance.argmin()] > np.median(seen[circle]) + 4)


def _is_wide(found: Foreground, centre: np.ndarray) -> bool:
    """Whether a main arc lies further out than a usual lens would put it.

    Without one, a wide lens would only pair off a field's galaxies, of which it has many.
    A disc may happen to lie along the circle, but it does not bend with it.
    """
    arcs = [each for each in found.segments if each.stretch(centre) > ARC]
    main = (
        each
        for each in arcs
        if each.significance > MAIN_ARC * arcs[0].significance and each.moments.trace() > LONG**2
    )
    far = (each for each in main if math.dist(each.place, centre) > USUAL[2])
    return not all(each.is_straight(found.frame.theta, centre) for each in far)


def _ring_centre(frame: Frame, stated: np.ndarray, hint: float | None) -> list[np.ndarray]:
    """The middle of the arcs' extent, unless that is near the `stated` position."""
    weights = extent.arc_weights(frame.significance(frame.image) - 1)
    if not weights.any():
        return []
    ends = extent.central_range(frame.theta[weights > 0], np.sqrt(weights[weights > 0]), 0.02)
    radius = hint or np.ptp(ends, axis=0).max() / 2
    return [ends.mean(0)] * bool(np.hypot(*(ends.mean(0) - stated)) > IN_THE_DARK * radius)
