"""What is left of a perturbation of the sky once a fit's own unknowns have taken what they can.

    Γ = Q − Q M (MᵀQ M + 1)⁻¹ MᵀQ,    Q = G − G L A⁻¹ LᵀG,    Δχ² = xᵀ Γ x

M holds the macro-model's columns in units of its prior, and six more for each band: its source's
prior was read off the data, so it must be free to shift, stretch and shear.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.base import Solution, Solver
from ringfisher.fit.joint import Joint
from ringfisher.fit.refinement import MacroPrior
from ringfisher.model.light.mesh import homogeneous

# Of the source's shift, in arcsec, and of its stretch. No data are this vague, so it is free.
AFFINE_WIDTH = 3.0
# Strips of Γ, of which a quadratic form needs only those up to the diagonal.
STRIPS = 12


@dataclass(frozen=True)
class Posterior:
    fit: Joint
    prior: MacroPrior
    slopes: Tensor  # [cell, ray, 2] of the source that is taken to be true

    @classmethod
    def of(cls, fit: Joint, prior: MacroPrior) -> "Posterior":
        return cls(fit, prior, fit.slopes)

    @cached_property
    def shifts(self) -> Tensor:
        """[cell, ray, 2, n] the change of β with each column of M.

        It takes every ray. M mimics most of a wide halo, so a small error would be a large share
        of what is left.
        """
        fit = self.fit
        plane = fit.stacked(lambda b: homogeneous(b.mapping.beta - b.mapping.plane.mesh.centre))
        plane = fit.apart(plane.flatten(1)).unflatten(1, (len(fit.bands), -1, 3)).transpose(1, 2)
        axes = torch.ones_like(fit.rays[0, 0]).diag()
        affine = axes[:, :, None] * plane.flatten(2)[:, :, None, None]
        macro = fit.by_band(lambda band, theta: band.mapping.macro_shifts(theta), fit.rays)
        return torch.cat([macro * self.prior.width, AFFINE_WIDTH * affine.flatten(3)], dim=3)

    @cached_property
    def columns(self) -> Tensor:
        """M [cell, n]."""
        return -self.response(self.shifts)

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
        curvature = self.fit.stacked(lambda band: band.mapping.likelihood.gram.diagonal())
        return self.slopes.sum(1).square().sum(1) * curvature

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
        blocks = []
        for band in self.fit.bands:
            taken = torch.linalg.solve_triangular(band.root, band.mapping.seen.T, upper=False)
            blocks.append(band.mapping.likelihood.gram.less(taken).dense())
        shared = torch.linalg.solve_triangular(self.root, self._unabsorbed.T, upper=False)
        return Projector(Metric(blocks, shared), shared.T[:, :0])


class Metric(Solver):
    """A Q that is known as dense symmetric blocks along its diagonal, less UᵀU for U [n, cell]."""

    batch = 2048

    def __init__(self, blocks: list[Tensor], shared: Tensor) -> None:
        self.blocks, self.shared = blocks, shared

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        own = torch.cat([matrix @ part for matrix, part in self._parts(columns)])
        return Solution.exact(own - self.shared.T @ (self.shared @ columns))

    def quadratic(self, columns: Tensor) -> Tensor:
        total = -(self.shared @ columns).square().sum(0)
        for matrix, part in self._parts(columns):
            for start in range(0, len(part), step := len(part) // STRIPS + 1):
                rows, strip = matrix[start : start + step], part[start : start + step]
                own = rows[:, start : start + step] @ strip
                total += (strip * own.addmm_(rows[:, :start], part[:start], alpha=2)).sum(0)
        return total

    def _parts(self, columns: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        return zip(self.blocks, columns.split([len(each) for each in self.blocks]), strict=True)
