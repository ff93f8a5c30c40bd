"""Several bands on one sky: which of them leads the fit, and where each of the others lies."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from ringfisher.fit.model import Model, lensed
from ringfisher.fit.rounds import Rounds
from ringfisher.fit.start.foreground import Foreground, likely_centres, separate
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_lens import LARGEST_RADIUS, ObservedLens
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import first_shape

# In Einstein radii: how far from where it should be a band's galaxy is looked for.
ASTRAY = 0.35
# In σ: the peak of the leading band's arcs, as they guide another band's mesh.
GUIDE = 8.0


def clearest(whole: ObservedLens, device: torch.device) -> int:
    """The band whose arcs say most of where things are: by their S/N over its PSF's width."""
    if not whole.others:
        return 0
    lens = whole.framed(whole.macro.x0, whole.macro.y0, 2 * (whole.hint or 0.7 * LARGEST_RADIUS))

    def clarity(data: Observation) -> float:
        frame = Frame.of(data)
        centre = likely_centres(frame, np.array([lens.macro.x0, lens.macro.y0]))[0]
        shape = first_shape(centre, [])[: None if data.has_lens_light else 0]
        weights = separate(frame, shape, data.correlation is None, device).weights
        return float(np.linalg.norm(weights)) / (frame.psf_width * frame.pixel_scale)

    return int(np.argmax([clarity(data) for data in lens.bands]))


def follower(data: Observation, lead: Model, rounds: Rounds) -> Model:
    """Another band's first model. Its galaxy is put on the `lead`'s, and so it is the same sky."""
    foreground = _separated(data, lead, rounds.device)
    frame, shape = foreground.frame, foreground.light.shape
    if len(shape) and lead.light.shows_galaxy(lead.frame) and foreground.light.shows_galaxy(frame):
        gap = lead.light.centre - foreground.light.centre
        if np.hypot(*gap) > frame.pixel_scale / 2:  # less may be a gradient of the colour
            frame, shape = frame.shifted(*gap), shape + np.append(gap, [0, 0])
    arcs = frame.blur(lensed(frame, lead.macro, lead.source, 2))
    weights, guide = frame.usable * arcs / frame.sigma**2, frame.significance(arcs)
    colour = max((weights * foreground.arcs).sum() / (weights * arcs).sum(), 1 / guide.max())
    source = replace(lead.source, values=float(colour) * lead.source.values)
    model = rounds.first_model(frame, lead.macro, source, shape, 2)
    return replace(model, guide=GUIDE * guide / guide.max())


def _separated(data: Observation, lead: Model, device: torch.device) -> Foreground:
    frame, shape = Frame.of(data), lead.light.shape
    if len(shape) and lead.light.shows_galaxy(lead.frame):
        reach = ASTRAY * lead.macro.value("einstein_radius")
        distance = frame.distance(lead.light.centre)
        smooth = np.where(distance < reach, gaussian_filter(frame.image, 1.5), -np.inf)
        peak = np.unravel_index(smooth.argmax(), smooth.shape)
        if frame.pixel_scale < distance[peak] < reach - frame.pixel_scale:
            shape = shape + np.append(frame.theta[peak] - lead.light.centre, [0, 0])
    elif data.has_lens_light:  # as where a red galaxy is lost in a blue band
        places = lead.macro.fiducial[[name.endswith(("x0", "y0")) for name in lead.macro.names]]
        centre, *satellites = places.reshape(-1, 2).cpu().numpy()
        found = separate(frame, first_shape(centre, satellites), data.correlation is None, device)
        if found.light.shows_galaxy(frame):
            return found
    return separate(frame, shape, data.correlation is None, device)
