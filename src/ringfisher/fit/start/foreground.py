"""Telling the lens's light, the arcs and the noise apart, before the arcs have a model."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import binary_dilation, gaussian_filter, median_filter

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fit import extent
from ringfisher.fit.noise import with_core_error, with_measured_noise
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.whitened import Data
from ringfisher.model.light.galaxy import Galaxy, fit_galaxy
from ringfisher.model.light.unlensed import Sky

# What is left of the lens's light passes for arcs, so they must stand above this share of it too.
LEFT_OVER = 0.01
# In arcsec: how far from the stated position a galaxy is looked for.
FARTHEST = 2.0


@dataclass(frozen=True)
class Foreground:
    frame: Frame  # with the noise's stamp, if that was to be measured
    galaxy: Galaxy
    arcs: np.ndarray  # [y, x] the data less the light
    weights: np.ndarray  # [y, x] how surely each pixel belongs to them


def likely_centres(frame: Frame, stated: np.ndarray) -> list[np.ndarray]:
    """The brightest peak if it is near the `stated` position, or else both: it may be an arc's."""
    smooth = gaussian_filter(median_filter(frame.image, 3), 1.5)
    within = np.where(frame.distance(stated) < FARTHEST, smooth, -np.inf)
    peak = frame.theta[np.unravel_index(within.argmax(), smooth.shape)]
    return [peak] if np.hypot(*(peak - stated)) < 3.5 * frame.resolution else [stated, peak]


def separate(frame: Frame, shape: np.ndarray, device: torch.device) -> Foreground:
    """From the galaxy's first `shape`."""
    avoided = np.zeros_like(frame.usable)
    for turn in range(3):
        galaxy = fit_galaxy(frame, frame.image, shape, avoided)
        shape, arcs = galaxy.shape, frame.image - galaxy.model
        clear = replace(with_core_error(frame, galaxy), usable=frame.usable & ~avoided)
        # With no arcs avoided yet, its freedom would take them up. Bright ones may fill the frame.
        if turn and clear.usable.any():
            arcs = arcs - LightSolver(Data.of(clear, device), [Sky(), galaxy]).best(arcs)
        avoided = binary_dilation(_significance(frame, arcs, galaxy) > 2.5, iterations=2)
        if frame.measures_noise:
            frame = with_measured_noise(frame, arcs, galaxy, avoided)
    return Foreground(frame, galaxy, arcs, extent.arc_weights(_significance(frame, arcs, galaxy)))


def _significance(frame: Frame, arcs: np.ndarray, galaxy: Galaxy) -> np.ndarray:
    found = with_core_error(frame, galaxy).significance(arcs)
    return found / np.hypot(1, LEFT_OVER * frame.significance(galaxy.families.sum(0)))
