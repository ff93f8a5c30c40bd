"""Light that the smooth galaxies lack and that is no arc: how much of it the evidence asks for."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fit.band import Band
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.whitened import Data
from ringfisher.model.light.galaxy import Structure
from ringfisher.model.light.unlensed import Glow, Unlensed, Wings

log = logging.getLogger(__name__)

# The least that is tried, as `STEPS` of it: an
# r.m.s. share of the galaxy's light, or a multiple of the sky's σ.
AMPLITUDES = {Wings: 0.5, Glow: 0.1, Structure: 0.005}
STEPS = 2.0 ** np.arange(7)
# In 2 ln Z: what each must gain, so that chance gives a smooth galaxy none.
NEEDED = 20.0
# This share of the arcs counts as noise meanwhile, or their misfit would pass for the galaxy's.
ARCS_ERROR = 0.3

Diffuse = Wings | Glow | Structure


def structure_of(band: Band, fitted: Frame, light: list[Unlensed]) -> list[Unlensed]:
    """`fitted` is the data less the galaxy, and `light` what is free in it already."""
    if band.frame.interferometer:
        return []
    sigma = np.hypot(fitted.sigma, ARCS_ERROR * band.arcs / band.frame.correlation.max() ** 0.5)
    left = replace(fitted, image=fitted.image - band.arcs, sigma=sigma)
    own = [Structure(band.galaxy)] * band.galaxy.shows(band.frame)
    parts: list[Diffuse] = [Wings(~band.frame.usable), *own, Glow()]
    return [*asked_for(left, light, parts, band.device)]


def asked_for(
    left: Frame, light: Sequence[Unlensed], parts: Sequence[Diffuse], device: torch.device
) -> list[Diffuse]:
    """Those of the `parts` that the image `left` needs beside that `light`, each at its best."""
    further = FurtherLight.of(LightSolver(Data.of(left, device), [*light]), parts)
    scales = np.zeros(len(parts))
    for index, part in enumerate(parts):
        without, trials = further.gain(scales)[0], np.tile(scales, (len(STEPS), 1))
        trials[:, index] = AMPLITUDES[type(part)] * STEPS
        gains = np.array([further.gain(trial)[0] for trial in trials]) - without
        if gains.max() > NEEDED:
            scales = trials[gains.argmax()]
            log.info("%s of %.2g gains %.0f", type(part).__name__, scales[index], gains.max())
    return [replace(p, amplitude=s) for p, s in zip(parts, scales.tolist(), strict=True) if s]
