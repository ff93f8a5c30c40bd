"""Climbing the posterior over the lens, by a quasi-Newton method in a trust region.

Steps and curvatures are in units of the priors' widths. They are small, and stay on the host.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.caches import knowing

log = logging.getLogger(__name__)

# A trust region that is narrower has collapsed: its steps would be lost in round-off.
NARROWEST = 1e-7


def refine(fit: ObservedFit, tolerance: float, steps: int | None = None) -> ObservedFit:
    """It has `converged` once a whole Newton step would gain less than `tolerance`.

    A parameter that presses on its bound is held there.
    """
    curvature, radius, steps = fit.curvature(), 1.0, steps or accuracy.MOST_STEPS
    width, low, high = map(fit.lens.each, ("width", "low", "high"))
    for step in range(steps):
        descent, values = fit.gradient, fit.lens.values
        free = np.where(descent < 0, values > low, values < high)
        own, shift = curvature[np.ix_(free, free)], np.zeros_like(values)
        if (shortfall := float(descent[free] @ np.linalg.solve(own, descent[free]))) < tolerance:
            return _ended(fit, 0.0)
        shift[free] = _within(own, descent[free], radius)
        lens, length = fit.lens.at((values + width * shift).clip(low, high)), math.hypot(*shift)
        shift = (lens.values - values) / width
        expected = shift @ (2 * descent - curvature @ shift)
        trial = fit.moved(lens) if lens.is_physical and expected > 0 else fit
        gain = fit.cost - trial.cost
        log.debug("step %d of %.3g gains %.3g (%.3g expected)", step, length, gain, expected)
        # If even a short step fails, the curvature is wrong, and the trial's gradient mends it.
        if (gain > 0 or expected < tolerance) and trial is not fit and step + 1 < steps:
            curvature = _updated(curvature, shift, descent - trial.gradient)
        if gain > 0:
            fit, radius = trial, max(radius, 2 * length) if gain > expected / 2 else length
        elif (radius := length / 3) < NARROWEST:
            break
    return _ended(fit, shortfall)


def climbed(fit: ObservedFit, tolerance: float) -> ObservedFit:
    """A part that grows or moves far leaves behind the curvature that was learnt on its way."""
    for _ in range(accuracy.MOST_CLIMBS):
        if (fit := refine(fit, tolerance)).converged:
            break
    return fit


def _ended(fit: ObservedFit, shortfall: float) -> ObservedFit:
    return knowing(replace(fit, converged=not shortfall, shortfall=shortfall), cost=fit.cost)


def _within(curvature: np.ndarray, descent: np.ndarray, radius: float) -> np.ndarray:
    """Newton's step, damped until it is no longer than `radius`."""
    values, vectors = np.linalg.eigh(curvature)
    along, damping = vectors.T @ descent, 0.0
    while np.linalg.norm(along / (values + damping)) > radius:
        damping = max(1.3 * damping, 0.1)
    return vectors @ (along / (values + damping))


def _updated(curvature: np.ndarray, shift: np.ndarray, change: np.ndarray) -> np.ndarray:
    """By BFGS, with Powell's damping, which keeps it positive definite."""
    predicted = curvature @ shift
    expected, found = shift @ predicted, shift @ change
    if found < 0.2 * expected:
        change = predicted + (change - predicted) * 0.8 * expected / (expected - found)
    learnt = np.outer(change, change) / (shift @ change)
    return curvature + learnt - np.outer(predicted, predicted) / expected
