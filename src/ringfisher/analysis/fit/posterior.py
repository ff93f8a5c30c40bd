"""What is left of a perturbation of the sky once a fit's own unknowns have taken what they can.

    Γ = Q − Q M (MᵀQ M + 1)⁻¹ MᵀQ,    Q = G − G L A⁻¹ LᵀG,    Δχ² = xᵀ Γ x

M holds the macro-model's columns in units of its prior, and six more: the source's prior was read
off the data, so it must be free to shift, stretch and shear.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.analysis.fit.cells import Cells
from ringfisher.analysis.fit.evidence import Evidence, Mapping, SourcePlane
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.lens_light import Light
from ringfisher.analysis.fit.likelihood import LightSolver, Likelihood
from ringfisher.analysis.fit.mesh import homogeneous
from ringfisher.analysis.fit.refinement import MacroPrior
from ringfisher.analysis.fit.source_priors import PriorForm, SourcePrior
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.base import Solution, Solver
from ringfisher.model.lens.macro import MacroModel

# Of the source's shift, in arcsec, and of its stretch. No data are this vague, so it is free.
AFFINE_WIDTH = 3.0
# Bands of Γ, of which a quadratic form needs only those up to the diagonal.
BANDS = 12


@dataclass(frozen=True)
class Posterior:
    fit: Evidence
    prior: MacroPrior
    slopes: Tensor  # [cell, ray, 2] of the source that is taken to be true

    @classmethod
    def of(cls, fit: Evidence, prior: MacroPrior) -> "Posterior":
        return cls(fit, prior, fit.picture.slopes(fit.mapping.beta))

    @cached_property
    def shifts(self) -> Tensor:
        """[cell, 2, n] the change of β with each column of M."""
        mapping = self.fit.mapping
        plane = homogeneous(mapping.beta.mean(1) - mapping.plane.mesh.centre)
        affine = torch.ones_like(plane[0, :2]).diag()[:, :, None] * plane[:, None, None]
        parts = mapping.macro_shifts * self.prior.width, AFFINE_WIDTH * affine.flatten(2)
        return torch.cat(parts, dim=2)

    @cached_property
    def columns(self) -> Tensor:
        """M [cell, n]."""
        return torch.einsum("cd,cdn->cn", self.slopes.sum(1), self.shifts)

    @cached_property
    def _unabsorbed(self) -> Tensor:
        return self.fit.unabsorbed(self.columns)

    @cached_property
    def root(self) -> Tensor:
        """Of MᵀQ M + 1."""
        curvature = self.columns.T @ self._unabsorbed
        return torch.linalg.cholesky(curvature + torch.ones_like(curvature[0]).diag())

    @property
    def covariance(self) -> Tensor:
        """[parameter, parameter] of the macro-model."""
        width = self.prior.width
        return torch.cholesky_inverse(self.root)[: len(width), : len(width)] * width.outer(width)

    @property
    def log_volume(self) -> float:
        """ln of the volume of M's posterior, over that of its prior."""
        return -float(self.root.diagonal().log().sum())

    @property
    def cell_information(self) -> Tensor:
        """[cell] the χ² of a unit shift of its rays alone, before any unknown has yielded."""
        return self.slopes.sum(1).square().sum(1) * self.fit.mapping.likelihood.gram.diagonal()

    def response(self, alpha: Tensor) -> Tensor:
        """x [cell, n], for deflections α [cell, ray, 2, n]."""
        return -torch.einsum("crd,crdn->cn", self.slopes, alpha)

    def mimic(self, x: Tensor) -> Tensor:
        """[n, column] the amplitudes of M that come nearest to x [cell, column]."""
        return torch.cholesky_solve(self._unabsorbed.T @ x, self.root)

    def taken_by(self, scores: Tensor) -> Tensor:
        """[cell, column] the pull on the sky that goes once M yields to `scores` [n, column]."""
        return self._unabsorbed @ torch.cholesky_solve(scores, self.root)

    def unabsorbed(self, x: Tensor) -> Tensor:
        """Γ x [cell, column], for a few."""
        return self.fit.unabsorbed(x) - self._unabsorbed @ self.mimic(x)

    def delta_chi2(self, x: Tensor) -> Tensor:
        """[column]."""
        return (x * self.unabsorbed(x)).sum(0)

    def projector(self) -> Projector:
        """Γ itself, which is the quicker way for thousands."""
        fit = self.fit
        pairs = (fit.root, fit.mapping.seen), (self.root, self._unabsorbed)
        taken = torch.cat([torch.linalg.solve_triangular(r, b.T, upper=False) for r, b in pairs])
        metric = fit.mapping.likelihood.gram.less(taken).dense()
        return Projector(Metric(metric), metric[:, :0])


class Metric(Solver):
    """A Q that is known as a dense symmetric matrix."""

    batch = 2048

    def __init__(self, matrix: Tensor) -> None:
        self.matrix = matrix

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        return Solution.exact(self.matrix @ columns)

    def quadratic(self, columns: Tensor) -> Tensor:
        total, step = columns.new_zeros(columns.shape[1]), len(columns) // BANDS + 1
        for start in range(0, len(columns), step):
            rows, band = self.matrix[start : start + step], columns[start : start + step]
            own = rows[:, start : start + step] @ band
            total += (band * own.addmm_(rows[:, :start], columns[:start], alpha=2)).sum(0)
        return total


@dataclass(frozen=True)
class FitRecord:
    """All that it takes to form a fit's matrices again. They are too large to keep."""

    frame: Frame  # the data less the light's model, as they were fitted
    light: Light
    sky: Cells
    plane: SourcePlane
    macro: MacroModel
    form: PriorForm
    strength: float
    prior: MacroPrior
    slopes: Tensor

    @classmethod
    def of(cls, posterior: Posterior, frame: Frame, light: Light) -> "FitRecord":
        fit, mapping = posterior.fit, posterior.fit.mapping
        return cls(
            frame=frame,
            light=light,
            sky=mapping.likelihood.sky,
            plane=mapping.plane,
            macro=mapping.macro,
            form=fit.prior.form,
            strength=fit.strength,
            prior=posterior.prior,
            slopes=posterior.slopes,
        )

    @cached_property
    def light_solver(self) -> LightSolver:
        return LightSolver(self.frame, self.light.freedom(self.frame), self.slopes.device)

    def posterior(self) -> Posterior:
        likelihood = Likelihood.of(self.frame, self.light_solver, self.sky)
        prior = SourcePrior.of(self.plane.mesh, self.form)
        fit = Evidence(Mapping.of(likelihood, self.plane, self.macro), prior, self.strength)
        return Posterior(fit, self.prior, self.slopes)
