"""A band's offset from the first band. It is free within a round, and applied before the next."""

from dataclasses import replace

import numpy as np

from ringfisher.fit.model import Model, lensed
from ringfisher.fit.solved import Band

# In pixels: the width of its prior, and the most that one round's linear estimate is trusted.
WIDTH, LONGEST = 0.5, 1.0
STEP = 1e-3


def offset_errors(model: Model) -> np.ndarray:
    """[2, y, x] how the arcs change if the frame lies one σ further along x, or along y."""
    frame, steps = model.frame, STEP * model.frame.pixel_scale * np.eye(3)[:, 1:]
    here, *moved = (lensed(frame.shifted(*step), model.macro, model.source, 2) for step in steps)
    return frame.blur(np.array(moved) - here) * WIDTH / STEP


def with_offset(band: Band) -> Band:
    """`offset_errors` must be the last of the light's freedom."""
    pixels = WIDTH * band.light.amplitudes(band.fitted.image - band.model.arcs)[-2:]
    x, y = (pixels.clip(-LONGEST, LONGEST) * band.fitted.pixel_scale).tolist()
    return replace(band, model=replace(band.model, offset=(x, y)))
