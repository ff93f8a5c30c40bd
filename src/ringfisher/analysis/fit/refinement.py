"""Local refinement of the macro-model by damped Gauss–Newton, with the source solved out."""

import logging
import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ringfisher.analysis.fit.reconstruction import Reconstruction
from ringfisher.model.lens.macro import MacroModel

log = logging.getLogger(__name__)

MAX_STEPS = 40
# Roughly the scatter of the slope among galaxies.
SLOPE_ERROR = 0.15


@dataclass(frozen=True)
class MacroPrior:
    """Gaussian, and broad: it only keeps directions that the data do not see from wandering."""

    mean: Tensor  # [parameter]
    width: Tensor  # [parameter]
    limit: Tensor  # [parameter] in widths; beyond it the model may be invalid, and no step goes

    @classmethod
    def about(cls, macro: MacroModel) -> "MacroPrior":
        """Wider than galaxies vary, and narrow enough that three widths leave the model valid.

        The slope is held. Changing it mostly rescales the source, which no image constrains, so
        a free slope drifts to whatever suits the source's prior and grid, and takes Δχ² with it.
        """
        p = dict(zip(macro.names, macro.fiducial.tolist(), strict=True))
        radius, e = p["einstein_radius"], math.hypot(p["e_cos"], p["e_sin"])
        widths = {
            **dict.fromkeys(("x0", "y0", "einstein"), 0.2 * radius),
            "t": 1e-3,
            "e": min(0.15, (0.905 - e) / 4.3),
            "gamma": 0.15,
            "a": 0.02 * radius,
        }
        stems = [name.split("_")[0] for name in macro.names]
        new = macro.fiducial.new_tensor
        limits = [math.inf if stem in ("a", "t") else 3 for stem in stems]
        return cls(macro.fiducial, new([widths[stem] for stem in stems]), new(limits))

    def offset(self, fit: Reconstruction) -> Tensor:
        return (fit.inversion.macro.fiducial - self.mean) / self.width


@dataclass(frozen=True)
class Refinement:
    fit: Reconstruction
    covariance: Tensor  # [parameter, parameter]
    converged: bool

    def with_slope_error(self) -> "Refinement":
        """With `SLOPE_ERROR` added along the direction in which the rest follow the held slope."""
        index = self.fit.inversion.macro.names.index("t")
        valley = SLOPE_ERROR * self.covariance[index] / self.covariance[index, index]
        return replace(self, covariance=self.covariance + valley.outer(valley))


def refine(fit: Reconstruction, prior: MacroPrior, tolerance: float) -> Refinement:
    """Step until the objective falls by less than `tolerance`, at the strength of `fit`."""

    def objective(trial: Reconstruction) -> float:
        return trial.objective + float(prior.offset(trial).square().sum())

    damping, stride = 1e-3, 1.0
    curvature, descent = _normal_equations(fit, prior)
    for step in range(MAX_STEPS):
        # In units of the prior's widths, so that damping holds back the weakest directions first.
        floor = damping * curvature.diagonal().median()
        shift = torch.linalg.solve(curvature + floor * torch.ones_like(descent).diag(), descent)
        expected = float(shift @ (2 * descent - curvature @ shift))
        shift, gain = stride * shift, 0.0
        if ((prior.offset(fit) + shift).abs() < prior.limit).all():
            trial = fit.moved(prior.width * shift)
            gain = objective(fit) - objective(trial)
        log.info(
            "step %d: objective %.6g falls by %.3g (%.3g expected)",
            step,
            objective(fit),
            gain,
            expected,
        )
        if gain > 0:
            fit, damping = trial, damping / 10
            curvature, descent = _normal_equations(fit, prior)
        elif stride == 1:
            damping = max(10 * damping, 1e-2)
        # Noise in the source inflates the curvature, so steps along a valley come out too short.
        stride = 3 * stride if gain > 1.5 * stride * expected else 1.0
        if converged := max(gain, expected) < tolerance:
            break
    covariance = torch.linalg.inv(curvature) * prior.width.outer(prior.width)
    pinned = bool((prior.offset(fit).abs() > 0.95 * prior.limit).any())
    return Refinement(fit, covariance, converged and not pinned)


def _normal_equations(fit: Reconstruction, prior: MacroPrior) -> tuple[Tensor, Tensor]:
    """Half the Hessian and minus half the gradient, with the linear terms solved out."""
    macro, (linear, precision) = fit.macro_columns() * prior.width, fit.linear_terms
    count, columns = macro.shape[1], torch.cat([macro, linear], dim=1)
    precision = torch.cat([torch.ones_like(prior.width), precision])
    full = columns.T @ fit.solver.unabsorbed(columns).values + precision.diag()
    shared = full[:count, count:]
    curvature = full[:count, :count] - shared @ torch.linalg.solve(full[count:, count:], shared.T)
    return curvature, macro.T @ fit.residual - prior.offset(fit)
