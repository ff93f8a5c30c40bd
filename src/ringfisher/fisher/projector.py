"""Marginalisation over the source and over parameters with a flat prior, such as the macro-model.

P⊥ = Q − Q M (Mᵀ Q M)⁺ Mᵀ Q,    F⊥ = Jᵀ P⊥ J,    T_a = √(F⊥_aa / F_aa)
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import Solution, Solver

# A column of M this much weaker than the strongest is round-off: an angle at zero amplitude.
RANK_TOLERANCE = 1e-10
# A direction of M of which Q leaves less than this is the source's already.
ABSORBED = 1e-13


def orthonormal_span(columns: Tensor) -> Tensor:
    """[pixel, rank] an orthonormal basis of the columns' span, found by SVD."""
    vectors, values, _ = torch.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > RANK_TOLERANCE * values[:1].sum()]


def pseudo_inverse_root(gram: Tensor) -> Tensor:
    """W with W Wᵀ = gram⁺, for gram = Uᵀ Q U and orthonormal U."""
    values, vectors = torch.linalg.eigh((gram + gram.T) / 2)
    return vectors[:, values > ABSORBED] / values[values > ABSORBED].sqrt()


def ratio_root(part: Tensor, whole: Tensor) -> Tensor:
    """√(part/whole), with negative round-off cut; NaN for a mode that has no response at all."""
    return torch.sqrt(part.clamp(min=0) / whole)


def flat_transfer(responses: Tensor, nuisance: Tensor) -> Tensor:
    """[mode] T with the source held fixed: Q = 1, and P⊥ projects exactly off `nuisance`."""
    fisher = responses.square().sum(0)
    return ratio_root(fisher - (orthonormal_span(nuisance).T @ responses).square().sum(0), fisher)


@dataclass(frozen=True)
class Transfer:
    """Each [mode]."""

    fisher: Tensor  # F_aa
    transfer: Tensor  # T_a
    residual_fraction: Tensor  # ‖P⊥ J_a‖/‖J_a‖
    iterations: Tensor
    solver_residual: Tensor


class Projector:
    """P⊥, for a solver's Q and whitened nuisance columns M [pixel, parameter] of any rank."""

    def __init__(self, solver: Solver, nuisance: Tensor) -> None:
        self.solver = solver
        span = orthonormal_span(nuisance)
        blocks = span.split(solver.batch, dim=1) if span.shape[1] else ()
        parts = [solver.unabsorbed(block, tighter=True).values for block in blocks]
        left = torch.cat([span[:, :0], *parts], dim=1)
        self._left = left @ pseudo_inverse_root(span.T @ left)

    def apply(self, columns: Tensor) -> Solution:
        """P⊥ b, for whitened b [pixel, column]."""
        parts = [self.solver.unabsorbed(block) for block in columns.split(self.solver.batch, dim=1)]
        solution = Solution(*(torch.cat(part, dim=-1) for part in zip(*parts, strict=True)))
        solution.values.addmm_(self._left, self._left.T @ columns, alpha=-1)
        return solution

    def quadratic(self, columns: Tensor) -> Tensor:
        """[column] bᵀ P⊥ b, which can cost half of what P⊥ b does."""
        return (self.solver.quadratic(columns) - (self._left.T @ columns).square().sum(0)).clamp(
            min=0
        )

    def transfer(self, responses: Tensor) -> Transfer:
        """Per-mode results for J [pixel, mode]."""
        projected, iterations, residual = self.apply(responses)
        fisher = responses.square().sum(0)
        return Transfer(
            fisher=fisher,
            transfer=ratio_root((responses * projected).sum(0), fisher).clamp(max=1),
            residual_fraction=ratio_root(projected.square().sum(0), fisher),
            iterations=iterations,
            solver_residual=residual,
        )

    def marginal_fisher(self, responses: Tensor) -> Tensor:
        """F⊥ [mode, mode]."""
        fisher = responses.T @ self.apply(responses).values
        return (fisher + fisher.T) / 2
