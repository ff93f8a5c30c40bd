"""A fit of the macro-model and the source to a noiseless image, with the prior on the true source.

It traces new rays at every step, so nothing in it is linear in the lens.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from benchmarks.parts import Fiducial
from ringfisher.fisher.priors import source_prior
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.choice import data_space_solver
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Host, Parameter, Part
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.scene import Scene, TracedLens

MAX_STEPS = 40


@dataclass(frozen=True)
class Held(Part):
    """Haloes without parameters."""

    haloes: Haloes

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return self.haloes.deflection(theta)


class Offset(Part):
    """A uniform deflection, which moves the source with its prior."""

    def deflection(self, values: Tensor, theta: Tensor, host: Host) -> Tensor:
        return values.expand_as(theta)


def scene_with(truth: Fiducial, model: Lens) -> Scene:
    """The same source and noise, behind another lens."""
    traced = TracedLens.trace(model, truth.scene.traced.detector, truth.scene.traced.psf)
    return replace(truth.scene, traced=traced, noise=truth.linear.bands[0], shot_noise=None)


class Trial:
    """The best source for `data` [pixel] and one macro-model, under any prior but FGL."""

    def __init__(self, truth: Fiducial, data: Tensor, model: Lens) -> None:
        self.model, self.scene, config = model, scene_with(truth, model), truth.config
        case, jacobian = self.scene.linearize()
        self.prior = source_prior(config.prior.shape(config.prior.kind), self.scene.grid, jacobian)
        self.solver = data_space_solver(self.prior.coupling(), truth.strength, config.solver)
        self.projector = Projector(self.solver, case.free_source(self.prior.frees_constant))
        target = case.whitening @ (data - case.image)[:, None]
        self.residual = self.projector @ target
        self.objective = float(target.T @ self.residual)  # χ² plus the prior's penalty

    @cached_property
    def normal_equations(self) -> tuple[Tensor, Tensor]:
        """Half the Hessian [parameter, parameter], and minus half the gradient [parameter]."""
        jacobian, mean = self.prior.jacobian, self.scene.source
        change = self.prior.covariance(jacobian.adjoint(self.residual)) / self.solver.strength
        response = linearize(self.scene.simulator, mean + change.reshape(mean.shape))[1]
        columns = jacobian.instrument @ response.on_sky(self.scene.traced.rays.macro_derivatives)
        return self.projector.marginal_fisher(columns), columns.T @ self.residual[:, 0]


def least_objective(truth: Fiducial, data: Tensor, tolerance: float) -> float:
    """By damped Gauss–Newton from the true lens, until a step gains less than `tolerance`."""
    offset = Offset([Parameter("source_x", 0.0), Parameter("source_y", 0.0)])
    best, damping = Trial(truth, data, Lens([*truth.macro.parts, offset])), 1e-6
    for _ in range(MAX_STEPS):
        curvature, descent = best.normal_equations
        floor = damping * curvature.diagonal().median() * torch.ones_like(descent).diag()
        shift = torch.linalg.solve(curvature + floor, descent)
        if shift @ (2 * descent - curvature @ shift) < tolerance:
            break
        trial = Trial(truth, data, best.model.at(best.model.values + shift.numpy()))
        best, damping = (
            (trial, damping / 10) if trial.objective < best.objective else (best, 30 * damping)
        )
    return best.objective
