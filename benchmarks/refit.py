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
from ringfisher.model.mass.lens import MassModel
from ringfisher.model.response.linear import linearize
from ringfisher.model.response.scene import Scene, TracedLens

MAX_STEPS = 40


@dataclass(frozen=True)
class WithOffset(MassModel):
    """Its last two parameters are a uniform deflection, which moves the source with its prior."""

    macro: MassModel

    @classmethod
    def of(cls, macro: MassModel) -> "WithOffset":
        fiducial = torch.nn.functional.pad(macro.fiducial, (0, 2))
        return cls((*macro.names, "source_x", "source_y"), fiducial, macro)

    @property
    def centre(self) -> Tensor:
        return replace(self.macro, fiducial=self.fiducial[:-2]).centre

    def deflection(self, parameters: Tensor, theta: Tensor) -> Tensor:
        return self.macro.deflection(parameters[:-2], theta) + parameters[-2:]


def scene_with(truth: Fiducial, model: MassModel) -> Scene:
    """The same source and noise, behind another lens."""
    lens = truth.scene.lens
    traced = TracedLens.trace(model, lens.detector, lens.psf, lens.supersampling)
    return replace(truth.scene, lens=traced, noise=lambda _: truth.linear.sigma)


class Trial:
    """The best source for `data` [pixel] and one macro-model, under any prior but FGL."""

    def __init__(self, truth: Fiducial, data: Tensor, model: MassModel) -> None:
        self.model, self.scene, config = model, scene_with(truth, model), truth.config
        case, jacobian = self.scene.linearize()
        self.prior = source_prior(config.prior.shape(config.prior.kind), self.scene.grid, jacobian)
        self.solver = data_space_solver(self.prior.coupling(), truth.strength, config.solver)
        self.projector = Projector(self.solver, case.free_source(self.prior.frees_constant))
        target = case.whitening @ (data - case.image)[:, None]
        self.residual = self.projector.apply(target).values
        self.objective = float(target.T @ self.residual)  # χ² plus the prior's penalty

    @cached_property
    def normal_equations(self) -> tuple[Tensor, Tensor]:
        """Half the Hessian [parameter, parameter], and minus half the gradient [parameter]."""
        jacobian, mean = self.prior.jacobian, self.scene.source
        change = self.prior.covariance(jacobian.adjoint(self.residual)) / self.solver.strength
        response, _ = linearize(self.scene.simulator, mean + change.reshape(mean.shape))
        columns = jacobian.readout @ response.macro_columns
        return self.projector.marginal_fisher(columns), columns.T @ self.residual[:, 0]


def least_objective(truth: Fiducial, data: Tensor, tolerance: float) -> float:
    """By damped Gauss–Newton from the true lens, until a step gains less than `tolerance`."""
    best, damping = Trial(truth, data, WithOffset.of(truth.macro)), 1e-6
    for _ in range(MAX_STEPS):
        curvature, descent = best.normal_equations
        floor = damping * curvature.diagonal().median() * torch.ones_like(descent).diag()
        shift = torch.linalg.solve(curvature + floor, descent)
        if shift @ (2 * descent - curvature @ shift) < tolerance:
            break
        trial = Trial(truth, data, replace(best.model, fiducial=best.model.fiducial + shift))
        best, damping = (
            (trial, damping / 10) if trial.objective < best.objective else (best, 30 * damping)
        )
    return best.objective
