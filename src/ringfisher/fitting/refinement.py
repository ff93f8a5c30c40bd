"""Local refinement of the macro-model by damped Gauss–Newton, with the source solved out."""

import logging
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ringfisher.fitting.reconstruction import Inversion, Reconstruction

log = logging.getLogger(__name__)

MAX_STEPS = 40


@dataclass(frozen=True)
class MacroPrior:
    """Gaussian, and broad: it only keeps directions that the data do not see from wandering."""

    mean: Tensor  # [parameter]
    width: Tensor  # [parameter]
    limit: float = 3.0  # widths beyond which a step is refused

    def offset(self, fit: Reconstruction) -> Tensor:
        return (fit.inversion.macro.fiducial - self.mean) / self.width


@dataclass(frozen=True)
class Refinement:
    fit: Reconstruction
    covariance: Tensor  # [parameter, parameter]
    converged: bool


def refine(fit: Reconstruction, prior: MacroPrior, tolerance: float) -> Refinement:
    """Step until the objective falls by less than `tolerance`, at the strength of `fit`."""

    def objective(trial: Reconstruction) -> float:
        return trial.objective + float(prior.offset(trial).square().sum())

    damping = 1e-3
    curvature, descent = _normal_equations(fit, prior)
    for step in range(MAX_STEPS):
        # In units of the prior's widths, so that damping holds back the weakest directions first.
        floor = damping * curvature.diagonal().median()
        shift = torch.linalg.solve(curvature + floor * torch.ones_like(descent).diag(), descent)
        gain = 0.0
        if (prior.offset(fit) + shift).abs().max() < prior.limit:
            macro = fit.inversion.macro
            macro = replace(macro, fiducial=macro.fiducial + prior.width * shift)
            trial = Inversion(fit.inversion.image, macro).solve(fit.solver.strength)
            gain = objective(fit) - objective(trial)
        expected = float(shift @ (2 * descent - curvature @ shift))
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
        else:
            damping = max(10 * damping, 1e-2)
        if converged := max(gain, expected) < tolerance:
            break
    covariance = torch.linalg.inv(curvature) * prior.width.outer(prior.width)
    return Refinement(fit, covariance, converged)


def _normal_equations(fit: Reconstruction, prior: MacroPrior) -> tuple[Tensor, Tensor]:
    """Half the Hessian and minus half the gradient, with the linear terms solved out."""
    macro, (linear, precision) = fit.macro_columns() * prior.width, fit.linear_terms
    count, columns = macro.shape[1], torch.cat([macro, linear], dim=1)
    precision = torch.cat([torch.ones_like(prior.width), precision])
    full = columns.T @ fit.solver.unabsorbed(columns).values + precision.diag()
    shared = full[:count, count:]
    curvature = full[:count, :count] - shared @ torch.linalg.solve(full[count:, count:], shared.T)
    return curvature, macro.T @ fit.residual - prior.offset(fit)
