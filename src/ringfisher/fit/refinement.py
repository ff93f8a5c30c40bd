"""Climbing the evidence over the macro-model, by a quasi-Newton method in a trust region."""

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ringfisher.fit.joint import Joint
from ringfisher.model.mass.macro import SATELLITE, MacroModel

log = logging.getLogger(__name__)

MAX_STEPS = 30
# Roughly how galaxies scatter: each component of e = (1 − q)/(1 + q) about their light's, and of
# the shear about zero.
ELLIPTICITY, SHEAR = 0.1, 0.05
# Boxy and discy isophotes are common. The other orders are about half as strong.
OTHER_ORDERS = 0.5
# In arcsec: of a satellite's mass about its light, and of its Einstein radius about the user's.
SATELLITE_OFFSET, SATELLITE_RADIUS = 0.03, 0.15


@dataclass(frozen=True)
class MacroPrior:
    mean: Tensor  # [parameter]
    width: Tensor  # [parameter]

    @classmethod
    def about(
        cls, macro: MacroModel, centre: float, slope: float, multipoles: float
    ) -> "MacroPrior":
        """With these widths. The `centre`'s is in arcsec; `multipoles` is the r.m.s. a_4/θ_E."""
        radius = macro.value("einstein_radius")
        by_stem = {"x0": centre, "y0": centre, "einstein": 0.3 * radius, "t": slope}
        by_stem |= {"e": ELLIPTICITY, "gamma": SHEAR, "a": multipoles * radius / math.sqrt(2)}

        def width(name: str) -> float:
            if name.startswith(SATELLITE):
                return SATELLITE_RADIUS if name.endswith("radius") else SATELLITE_OFFSET
            stem, order, *_ = *name.split("_"), ""
            return by_stem[stem] * (OTHER_ORDERS if stem == "a" and order != "4" else 1)

        return cls(macro.fiducial, macro.fiducial.new_tensor([width(n) for n in macro.names]))

    def offset(self, fit: Joint) -> Tensor:
        return (fit.macro.fiducial - self.mean) / self.width

    def cost(self, fit: Joint) -> float:
        """−2 ln of the posterior."""
        return fit.cost + float(self.offset(fit).square().sum())


class Refinement(NamedTuple):
    fit: Joint
    converged: bool


def refine(fit: Joint, prior: MacroPrior, tolerance: float, steps: int | None = None) -> Refinement:
    """Until −2 ln of the posterior is expected to fall by less than `tolerance`.

    Steps and curvatures are in units of the prior's widths.
    """
    curvature, descent, reach = gauss_newton(fit, prior), score(fit, prior), 1.0
    for step in range(steps or MAX_STEPS):
        if float(descent @ torch.linalg.solve(curvature, descent)) < tolerance:
            return Refinement(fit, True)
        shift = _within(curvature, descent, reach)
        expected, length = float(shift @ (2 * descent - curvature @ shift)), float(shift.norm())
        macro = fit.macro
        macro = replace(macro, fiducial=macro.fiducial + prior.width * shift)
        trial = fit.moved(macro) if is_physical(macro.names, macro.fiducial) else fit
        gain = prior.cost(fit) - prior.cost(trial)
        log.debug("step %d of %.3g gains %.3g (%.3g expected)", step, length, gain, expected)
        if gain <= 0:
            if expected < tolerance:  # the rest lies below the evidence's own ripple
                return Refinement(fit, trial is not fit)
            reach = length / 3
            continue
        fit, last, descent = trial, descent, score(trial, prior)
        reach = max(reach, 2 * length) if gain > expected / 2 else length
        curvature = _updated(curvature, shift, last - descent)
    return Refinement(fit, False)


def score(fit: Joint, prior: MacroPrior) -> Tensor:
    """[parameter] the gradient of ln of the posterior."""
    return sum(band.gradient() for band in fit.bands) * prior.width - prior.offset(fit)


def gauss_newton(fit: Joint, prior: MacroPrior) -> Tensor:
    """[parameter, parameter] minus the Hessian of ln of the posterior, for the fitted source."""
    middles = fit.rays.mean(1)  # which is close enough for a step's length
    shifts = fit.by_band(lambda b, at: b.mapping.against_mesh(b.mapping.macro_shifts(at)), middles)
    columns = torch.einsum("cd,cdp->cp", fit.slopes.sum(1), shifts * prior.width)
    curvature = columns.T @ fit.unabsorbed(columns)
    return (curvature + curvature.T) / 2 + torch.ones_like(prior.width).diag()


def _within(curvature: Tensor, descent: Tensor, reach: float) -> Tensor:
    """Newton's step, damped until it is no longer than `reach`."""
    values, vectors = torch.linalg.eigh(curvature)
    along, damping = vectors.T @ descent, 0.0
    while (along / (values + damping)).norm() > reach:
        damping = max(1.3 * damping, 0.1)
    return vectors @ (along / (values + damping))


def _updated(curvature: Tensor, shift: Tensor, change: Tensor) -> Tensor:
    """By BFGS, with Powell's damping, which keeps it positive definite."""
    predicted = curvature @ shift
    expected, found = float(shift @ predicted), float(shift @ change)
    if found < 0.2 * expected:
        change = torch.lerp(predicted, change, 0.8 * expected / (expected - found))
    return (
        curvature + change.outer(change) / (shift @ change) - predicted.outer(predicted) / expected
    )


def is_physical(names: tuple[str, ...], values: Tensor) -> bool:
    p = dict(zip(names, values.tolist(), strict=True))
    shear, e = (math.hypot(p[f"{stem}_cos"], p[f"{stem}_sin"]) for stem in ("gamma", "e"))
    return p["einstein_radius"] > 0 and 0.3 < p["t"] < 1.8 and e < 0.75 and shear < 0.5
