"""Climbing the posterior over the lens, by a quasi-Newton method in a trust region.

Steps and curvatures are in units of the priors' widths. They are small, and stay on the host.
"""

import logging
from dataclasses import replace

import numpy as np

from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.caches import knowing

log = logging.getLogger(__name__)


def refine(fit: ObservedFit, tolerance: float, steps: int | None = None) -> ObservedFit:
    """Until its cost is expected to fall by less than `tolerance`. It says if it `converged`."""
    curvature, radius, width = fit.curvature(), 1.0, fit.lens.each("width")
    for step in range(steps or accuracy.MOST_STEPS):
        descent = fit.gradient
        if descent @ np.linalg.solve(curvature, descent) < tolerance:
            return _ended(fit, True)
        shift = _within(curvature, descent, radius)
        expected, length = shift @ (2 * descent - curvature @ shift), float(np.linalg.norm(shift))
        lens = fit.lens.at(fit.lens.values + width * shift)
        trial = fit.moved(lens) if lens.is_physical else fit
        gain = fit.cost - trial.cost
        log.debug("step %d of %.3g gains %.3g (%.3g expected)", step, length, gain, expected)
        if gain <= 0:
            if expected < tolerance:
                return _ended(fit, trial is not fit)
            radius = length / 3
            continue
        fit, radius = trial, max(radius, 2 * length) if gain > expected / 2 else length
        if step + 1 < (steps or accuracy.MOST_STEPS):
            curvature = _updated(curvature, shift, descent - fit.gradient)
    return _ended(fit, False)


def _ended(fit: ObservedFit, converged: bool) -> ObservedFit:
    return knowing(replace(fit, converged=converged), cost=fit.cost)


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
