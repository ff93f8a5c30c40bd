"""Marginalising a few more amplitudes, such as the macro-model's, beyond those of a solver.

    P⊥ = Q − Q M (Mᵀ Q M + Λ)⁺ Mᵀ Q,    F⊥ = Jᵀ P⊥ J,    T_a = √(F⊥_aa / F_aa)

Λ is 0 for a flat prior, and 1 for columns in units of a Gaussian one.
"""

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import Solution, Solver, White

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
    """√(part/whole), with round-off cut at 0 and 1; NaN for a mode that has no response at all."""
    return torch.sqrt(part.clamp(min=0) / whole).clamp(max=1)


def flat_transfer(responses: Tensor, nuisance: Tensor) -> Tensor:
    """[mode] T with the source held fixed: Q = 1, and P⊥ projects exactly off `nuisance`."""
    return Projector(White(responses[:, 0]), nuisance).transfer(responses)


class Projector(Solver):
    """P⊥, for whitened columns M [datum, n]. Under a `flat` prior they may have any rank."""

    def __init__(self, solver: Solver, columns: Tensor, flat: bool = True) -> None:
        self.solver, self.flat, self.batch = solver, flat, solver.batch
        self.columns = columns = orthonormal_span(columns) if flat else columns
        blocks = columns.split(solver.batch, dim=1) if columns.shape[1] else ()
        parts = [solver.unabsorbed(block, tighter=True).values for block in blocks]
        left = torch.cat([columns[:, :0], *parts], dim=1)
        curvature = columns.T @ left
        # `spread` times its transpose is the amplitudes' covariance, which fills `log_volume`.
        if flat:
            self.spread = pseudo_inverse_root(curvature)
            self.log_volume = self.spread.norm(dim=0).log().sum()
        else:
            identity = torch.ones_like(curvature.diagonal()).diag()
            root = torch.linalg.cholesky(curvature + identity)
            self.spread = torch.linalg.solve_triangular(root.T, identity, upper=True)
            self.log_volume = -root.diagonal().log().sum()
        self.taken = left @ self.spread  # U, with P⊥ = Q − UUᵀ

    @property
    def like(self) -> Tensor:
        return self.columns.sum(1)

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        parts = [self.solver.unabsorbed(b, tighter) for b in columns.split(self.batch, dim=1)]
        solution = Solution(*(torch.cat(part, dim=-1) for part in zip(*parts, strict=True)))
        solution.values.addmm_(self.taken, self.taken.T @ columns, alpha=-1)
        return solution

    def quadratic(self, columns: Tensor) -> Tensor:
        taken = (self.taken.T @ columns).square().sum(0)
        return (self.solver.quadratic(columns) - taken).clamp(min=0)

    def log_determinant(self) -> Tensor:
        """A flat prior has unit density in the span of M."""
        return self.solver.log_determinant() - 2 * self.log_volume

    def sample(self, rng: np.random.Generator, draws: int) -> Tensor:
        left = self.solver.sample(rng, draws)
        prior = left.new_tensor(rng.standard_normal((len(self.spread), draws))) * (not self.flat)
        return left - self.yielded(self.columns.T @ left - prior)

    def amplitudes(self, columns: Tensor) -> Tensor:
        """[n, column] those of M that come nearest to b [datum, column]."""
        return self.spread @ (self.taken.T @ columns)

    def yielded(self, scores: Tensor) -> Tensor:
        """[datum, column] the part of Q d that goes once M yields to `scores` [n, column]."""
        return self.taken @ (self.spread.T @ scores)

    def transfer(self, responses: Tensor) -> Tensor:
        """T [mode], for J [datum, mode]."""
        return ratio_root(self.quadratic(responses), responses.square().sum(0))

    def by_mode(self, responses: Tensor) -> dict[str, Tensor]:
        """T, and what else transfer.zarr holds of each mode. It costs twice what T alone does."""
        projected, iterations, residual = self.unabsorbed(responses)
        fisher = responses.square().sum(0)
        return {
            "fisher": fisher,
            "transfer": ratio_root((responses * projected).sum(0), fisher),
            "residual_fraction": ratio_root(projected.square().sum(0), fisher),
            "iterations": iterations,
            "solver_residual": residual,
        }

    def marginal_fisher(self, responses: Tensor) -> Tensor:
        """F⊥ [mode, mode]."""
        fisher = responses.T @ (self @ responses)
        return (fisher + fisher.T) / 2
