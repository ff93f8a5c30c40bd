"""The bands that the rounds of a fit begin from."""

from dataclasses import replace

import numpy as np
import torch

from ringfisher.fit import extent
from ringfisher.fit.band import Band
from ringfisher.fit.rounds import annulus
from ringfisher.fit.start.alignment import clearest, follower
from ringfisher.fit.start.dirty import weighed
from ringfisher.fit.start.expectation import centred, stated_lens, stated_neighbours
from ringfisher.fit.start.start import Start
from ringfisher.fit.start.views import View, best_view
from ringfisher.io.readers.observed_lens import FRAME, ObservedLens
from ringfisher.io.settings.lenses import FitChoices, Macro
from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import first_shape
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.neighbour import FOUND, Neighbour
from ringfisher.model.mass.satellite import NeighbourMass

# The frame reaches this many times as far as the arcs do.
BEYOND_ARCS = 1.2

Beginning = tuple[ObservedLens, list[Band], list[Start]]  # in its frame, and the start's rivals


def given_band(
    whole: ObservedLens, choices: FitChoices, macro: Macro, device: torch.device
) -> Beginning:
    """The model that its file gives, which has no rivals."""
    stated = whole.macro
    framed = whole.about(stated.x0, stated.y0, stated.einstein_radius, choices.annulus.r_out)
    given, lens = framed.data.source, stated_lens(framed, macro)
    assert given
    source = SplineSource.of_pixels(given.brightness, given.width, given.centre, device)
    shape = first_shape(lens.centre)[: None if framed.data.has_lens_light else 0]
    band = Band.first(Frame.of(framed.data), lens, [source], shape, 4, stated_neighbours(framed))
    return framed, [band], []


def found_bands(
    whole: ObservedLens, choices: FitChoices, macro: Macro, device: torch.device
) -> Beginning:
    lead, palette = clearest(whole, device)
    view = best_view(whole, lead, palette, device)
    (best, *rivals), foreground = view.starts, view.foreground
    x, y = best.lens.centre + view.lens.origin - whole.origin
    if whole.data.interferometer:
        whole = centred(whole, np.array([x, y]))
    radius = max(whole.hint or 0, _radius(view, best, bool(whole.hint)))
    framed = whole.about(x, y, radius, choices.annulus.r_out)
    shift = np.subtract(view.lens.origin, framed.origin)
    is_binned = foreground.frame.pixel_scale > framed.bands[lead].pixel_scale
    frame = Frame.of(framed.bands[lead], None if is_binned else foreground.frame.correlation)
    galaxy = view.image.galaxy.beside(best.neighbours).shifted(*shift)
    neighbours = [each for each in galaxy.neighbours if _shines_in(each, frame)]
    best = best.shifted(*shift)
    band = Band.first(
        frame,
        best.lens,
        [best.source],
        galaxy.shape,
        2,
        neighbours[: accuracy.MOST_NEIGHBOURS + len(framed.satellites)],
    )
    if whole.data.interferometer:
        # The stated weights can be far off, and the arcs' extent depends on them.
        rough = foreground.frame.sigma.min() / frame.sum_variance**0.5
        band = replace(band, frame=replace(frame, sigma=0 * frame.sigma + rough))
        band = replace(band, frame=weighed(band.frame, annulus(band, choices)[1], device))
    bands = [band if i == lead else follower(data, band) for i, data in enumerate(framed.bands)]
    back = -np.array(bands[0].frame.centre)  # positions are the first band's
    rivals = [each.shifted(*shift + back) for each in rivals]
    return framed, [each.shifted(*back) for each in bands], rivals


def _radius(view: View, start: Start, hinted: bool) -> float:
    """The Einstein radius for which a frame holds that lens's ring, and all of its arcs."""
    least, frame = start.lens.einstein_radius * (not hinted), view.image.arcs
    if not (weights := view.image.weights_of(view.image.lensed(start.lens, start.source))).any():
        return least
    distance = abs(frame.theta - start.lens.centre).max(-1).ravel()
    farthest = extent.central_range(distance, np.sqrt(weights.ravel()), 0.01)[1]
    masses = (part.values for part in start.lens.parts if isinstance(part, NeighbourMass))
    ends = [abs(place - start.lens.centre).max() + FRAME * radius for *place, radius in masses]
    # A heavy neighbour may have arcs of its own, and its light must be fitted whole.
    near = [end for end in ends if end < 2 * FRAME * start.lens.einstein_radius]
    return max(least, max(BEYOND_ARCS * float(farthest), 0, *near) / FRAME)


def _shines_in(neighbour: Neighbour, frame: Frame) -> bool:
    """Whether it lies in the frame, or near enough for its light to reach it."""
    gap = abs(neighbour.place - frame.centre).max() - frame.half_width
    return neighbour.origin != FOUND or bool(gap < neighbour.size / 2)
