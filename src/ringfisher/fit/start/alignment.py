"""Several bands on one sky: which of them leads the fit, and where each of the others lies."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from ringfisher.fit.band import Band
from ringfisher.fit.start.colours import Palette
from ringfisher.fit.start.foreground import Foreground, likely_centres, separate
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_lens import LARGEST_RADIUS, ObservedLens
from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.galaxy import first_shape

# In Einstein radii: how far from where it should be a band's galaxy is looked for.
ASTRAY = 0.35
# In σ: the peak of the leading band's arcs, as they guide another band's mesh.
GUIDE = 8.0


def clearest(whole: ObservedLens, device: torch.device) -> tuple[int, Palette]:
    """The band whose arcs say most of where things are: by their S/N over its PSF's width."""
    if not whole.others:
        return 0, Palette([])
    lens = whole.framed(whole.macro.x0, whole.macro.y0, 2 * (whole.hint or 0.7 * LARGEST_RADIUS))
    bands, clarity = [], []
    for data in lens.bands:
        frame = Frame.of(data)
        width = frame.psf.width * frame.pixel_scale
        frame = frame.binned(max(1, max(frame.image.shape) // accuracy.FOREGROUND_PIXELS))
        centre = likely_centres(frame, np.array([lens.macro.x0, lens.macro.y0]))[0]
        shape = first_shape(centre)[: None if data.has_lens_light else 0]
        bands.append(separate(frame, shape, device))
        # A round patch may be a neighbour.
        seen = [s.significance * min(s.stretch(centre), 3) ** 2 for s in bands[-1].segments]
        clarity.append(np.linalg.norm(seen) / width)
    return int(np.argmax(clarity)), Palette(bands, lens.origin)


def follower(data: Observation, lead: Band) -> Band:
    """Another band's first model. Its galaxy is put on the `lead`'s, and so it is the same sky."""
    foreground, source = _separated(data, lead), lead.lensed[0].source
    frame, shape = foreground.frame, foreground.galaxy.shape
    if len(shape) and lead.galaxy.shows(lead.frame) and foreground.galaxy.shows(frame):
        gap = lead.galaxy.centre - foreground.galaxy.centre
        if np.hypot(*gap) > frame.pixel_scale / 2:  # less may be a gradient of the colour
            frame, shape = frame.shifted(*gap), shape + np.append(gap, [0, 0])
    arcs = Arcs.drawn(frame, lead.lens, source, 2).image
    weights, guide = frame.usable * arcs / frame.sigma**2, frame.significance(arcs)
    colour = max((weights * foreground.arcs).sum() / (weights * arcs).sum(), 1 / guide.max())
    band = Band.first(frame, lead.lens, [source.scaled(colour)], shape, 2, lead.galaxy.neighbours)
    return replace(band, guide=GUIDE * guide / guide.max())


def _separated(data: Observation, lead: Band) -> Foreground:
    frame, shape, neighbours = Frame.of(data), lead.galaxy.shape, lead.galaxy.neighbours
    if len(shape) and lead.galaxy.shows(lead.frame):
        farthest, distance = ASTRAY * lead.lens.einstein_radius, frame.distance(lead.galaxy.centre)
        smooth = np.where(distance < farthest, gaussian_filter(frame.image, 1.5), -np.inf)
        peak = np.unravel_index(smooth.argmax(), smooth.shape)
        if frame.pixel_scale < distance[peak] < farthest - frame.pixel_scale:
            shape = shape + np.append(frame.theta[peak] - lead.galaxy.centre, [0, 0])
    elif data.has_lens_light:  # as where a red galaxy is lost in a blue band
        found = separate(frame, first_shape(lead.lens.centre), lead.device, neighbours)
        if found.galaxy.shows(frame):
            return found
    return separate(frame, shape, lead.device, neighbours)
