"""The list of neighbours, once the arcs have a model on the image's own pixels."""

import logging
from dataclasses import replace

import numpy as np

from ringfisher.fit.band import Band, leader
from ringfisher.fit.noise import with_core_error
from ringfisher.fit.rounds import annulus
from ringfisher.fit.segments import PEAK, segments_of
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model import accuracy
from ringfisher.model.light.galaxy import fit_galaxy
from ringfisher.model.light.neighbour import FOUND, Neighbour

log = logging.getLogger(__name__)

# In σ of the smoothed residuals: the least peak of a new neighbour.
NEW = 7.0
# It must be this many times as bright as the arcs under it, and this share of the galaxies' light.
OVER_ARCS, OVER_GALAXY = 2.0, 0.1
# One that is fainter than this share of the arcs under it goes. It may be a knot that a halo has
# brightened, which must stay a misfit, for the search to find.
UNDER_ARCS = 0.4


def revised(bands: list[Band], choices: FitChoices) -> list[Band]:
    """Without the neighbours that the source has taken, and with those that are left over.

    It is the same list if nothing changes.
    """
    old, r_out = leader(bands).galaxy.neighbours, annulus(leader(bands), choices)[1]
    kept = [i for i, n in enumerate(old) if n.origin != FOUND or any(_shows(b, i) for b in bands)]
    new: list[Neighbour] = []
    for band in bands:
        known = [*(old[i] for i in kept), *new]
        new += [each for each in _left_over(band, r_out) if not _among(each, known, band)]
    new = new[: max(accuracy.MOST_NEIGHBOURS - len(kept), 0)]
    if len(kept) == len(old) and not new:
        return bands
    log.info("%d neighbours are dropped, and %d added", len(old) - len(kept), len(new))
    return [_refitted(b, [*(b.galaxy.neighbours[i] for i in kept), *new]) for b in bands]


def _shows(band: Band, index: int) -> bool:
    """Whether that neighbour is seen, and holds enough of the light at its place."""
    light, frame = band.galaxy.neighbours[index].light, band.frame
    if not light.any():
        return False
    own = light + band.foreground - band.galaxy.model + band.residual
    peak = np.unravel_index((light * frame.usable).argmax(), light.shape)
    seen, arcs = (frame.significance(each)[peak] for each in (own, band.arcs))
    return bool(seen > max(PEAK - 1, UNDER_ARCS * arcs))


def _left_over(band: Band, r_out: float) -> list[Neighbour]:
    """Peaks of the residuals off the arcs. Those beyond the annulus are masked instead."""
    frame = with_core_error(band.frame, band.galaxy)
    seen, arcs, light = map(frame.significance, (band.residual, band.arcs, band.galaxy.light))
    clear = seen > np.maximum(NEW, np.maximum(OVER_ARCS * arcs, OVER_GALAXY * light))
    if not (clear & (frame.distance() < r_out)).any():
        return []
    return [
        each.neighbour()
        for each in segments_of(frame, band.residual, seen)
        if clear.flat[each.weights.argmax()] and np.hypot(*each.place) < r_out
    ]


def _among(one: Neighbour, others: list[Neighbour], band: Band) -> bool:
    near = accuracy.SAME_PLACE * band.frame.resolution
    return any(np.hypot(*(one.place - other.place)) < near for other in others)


def _refitted(band: Band, neighbours: list[Neighbour]) -> Band:
    frame, last = band.frame, band.galaxy
    galaxy = fit_galaxy(frame, frame.image - band.arcs, last.shape, ~frame.usable, neighbours)
    return replace(band, galaxy=galaxy, foreground=band.foreground - last.model + galaxy.model)
