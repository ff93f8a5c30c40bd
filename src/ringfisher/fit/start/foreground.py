"""Telling the lens's light, the arcs and the noise apart, before the arcs have a model."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import binary_dilation, gaussian_filter, median_filter

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fit import extent
from ringfisher.fit.correlation import measure_correlation
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Light, fit_light

# What is left of the lens's light passes for arcs, so they must stand above this share of it too.
LEFT_OVER = 0.01
# In arcsec: how far from the stated position a galaxy is looked for.
FARTHEST = 2.0


@dataclass(frozen=True)
class Foreground:
    frame: Frame  # with the noise's stamp, if that was to be measured
    light: Light
    arcs: np.ndarray  # [y, x] the data less the light
    weights: np.ndarray  # [y, x] how surely each pixel belongs to them


def likely_centres(frame: Frame, stated: np.ndarray) -> list[np.ndarray]:
    """The brightest peak if it is near the `stated` position, or else both: it may be an arc's."""
    smooth = gaussian_filter(median_filter(frame.image, 3), 1.5)
    within = np.where(frame.distance(stated) < FARTHEST, smooth, -np.inf)
    peak = frame.theta[np.unravel_index(within.argmax(), smooth.shape)]
    return [peak] if np.hypot(*(peak - stated)) < 3.5 * frame.pixel_scale else [stated, peak]


def separate(frame: Frame, shape: np.ndarray, measure: bool, device: torch.device) -> Foreground:
    """From the light's first `shape`."""
    avoided = np.zeros_like(frame.usable)
    for turn in range(3):
        light = fit_light(frame, frame.image, shape, avoided)
        shape, arcs = light.shape, frame.image - light.model
        if turn:  # with no arcs avoided yet, its freedom would take them up
            clear = replace(with_core_error(frame, light), usable=frame.usable & ~avoided)
            arcs = arcs - LightSolver(clear, light.freedom(frame), device).best(arcs)
        avoided = binary_dilation(_significance(frame, arcs, light) > 2.5, iterations=2)
        if measure:
            frame = with_measured_noise(frame, arcs, light, avoided)
    return Foreground(frame, light, arcs, extent.arc_weights(_significance(frame, arcs, light)))


def with_measured_noise(
    frame: Frame, residual: np.ndarray, light: Light, avoided: np.ndarray
) -> Frame:
    empty = frame.usable & ~avoided & (light.core_error < 0.2 * frame.sigma)
    stamp = measure_correlation(residual / frame.sigma, empty)
    return frame if stamp is None else replace(frame, correlation=stamp)


def with_core_error(frame: Frame, light: Light) -> Frame:
    error = light.core_error / np.sqrt(frame.correlation.max())
    return replace(frame, sigma=np.hypot(frame.sigma, error))


def _significance(frame: Frame, arcs: np.ndarray, light: Light) -> np.ndarray:
    found = with_core_error(frame, light).significance(arcs)
    return found / np.hypot(1, LEFT_OVER * frame.significance(light.families.sum(0)))
