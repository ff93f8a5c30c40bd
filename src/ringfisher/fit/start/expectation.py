"""What is expected of a lens, from what the user states and what its light shows."""

import math
from dataclasses import replace

import numpy as np

from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy
from ringfisher.model.light.neighbour import NEIGHBOURS, SATELLITES, Neighbour
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model

# In Einstein radii: how far the mass may be from the stated position where no light shows; and the
# same for visibilities, whose phase centre is seldom on the lens.
IN_THE_DARK, UNSEEN = 0.15, 0.3
ISOTHERMAL = Macro(multipoles=(), slope_prior=1e-4)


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
    for satellite, light in zip(satellites, galaxy.neighbours, strict=False):
        satellite["x0"], satellite["y0"] = light.place
    return macro_model(stated | {"phi": math.atan2(sin, cos) / 2}, macro, satellites)


def stated_lens(observed: ObservedLens, macro: Macro) -> Lens:
    return macro_model(dict(observed.macro), macro, map(dict, observed.satellites))


def stated_neighbours(lens: ObservedLens) -> list[Neighbour]:
    """The satellites, if the image has the lens's light, and then those that are listed."""
    satellites = lens.satellites if lens.data.has_lens_light else ()
    return [
        *(Neighbour.given(s.x0, s.y0, SATELLITES, 1.5 * s.einstein_radius) for s in satellites),
        *(Neighbour.given(each.x0, each.y0, NEIGHBOURS, 1.0) for each in lens.neighbours or ()),
    ]


def centred(lens: ObservedLens, centre: np.ndarray) -> ObservedLens:
    """With its mass expected at `centre`."""
    x0, y0 = centre.tolist()
    return replace(lens, macro=lens.macro.model_copy(update={"x0": x0, "y0": y0}))
