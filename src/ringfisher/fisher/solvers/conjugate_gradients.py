"""Preconditioned conjugate gradients, for many right-hand sides at once."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.errors import ConvergenceError
from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.solvers.base import DataSpaceSolver, Solution


@dataclass(frozen=True)
class ConjugateGradients:
    tolerance: float  # on ‖b − Ax‖/‖b‖, with ‖r‖² = rᵀ M⁻¹ r for the preconditioner M
    max_iterations: int

    def solve(
        self,
        operator: Callable[[Tensor], Tensor],
        rhs: Tensor,
        inverse_diagonal: Tensor,
        tighter: bool = False,
    ) -> Solution:
        """x [row, column] with A x = b, for a positive semi-definite A and b in its range.

        The residual that the recurrence carries drifts from the true one. So a solution is
        checked against b − Ax, and the iteration restarts from there if it falls short. It is
        weighted by the preconditioner, or rows with a small diagonal could stay unsolved unseen.
        """
        tolerance = (
            min(self.tolerance, max(self.tolerance / 1e3, 1e-11)) if tighter else self.tolerance
        )
        weight = inverse_diagonal[:, None]
        scale = _dot(rhs, weight * rhs).sqrt().clamp(min=torch.finfo(rhs.dtype).tiny)
        x, r = torch.zeros_like(rhs), rhs.clone()
        iterations = torch.zeros_like(scale, dtype=torch.long)
        while True:
            self._iterate(operator, x, r, weight, tolerance * scale, iterations)
            r = rhs - operator(x)
            residual = _dot(r, weight * r).sqrt() / scale
            failed = ~(residual <= tolerance)
            if not failed.any():
                return Solution(x, iterations, residual)
            if iterations.max() >= self.max_iterations or residual.isnan().any():
                raise ConvergenceError(
                    f"Conjugate gradients did not converge for {int(failed.sum())} of "
                    f"{len(failed)} columns: the residual is {float(residual.max()):.1e} after "
                    f"{int(iterations.max())} iterations, and {tolerance:.1e} is needed. Raise "
                    "solver.max_iterations or solver.tolerance, bring prior.strengths nearer 1, "
                    "or set solver.method to direct."
                )

    def _iterate(
        self,
        operator: Callable[[Tensor], Tensor],
        x: Tensor,
        r: Tensor,
        inverse_diagonal: Tensor,
        target: Tensor,
        iterations: Tensor,
    ) -> None:
        """Update x, r and `iterations` in place. A column that meets its target stands still."""
        z = inverse_diagonal * r
        p, rz = z.clone(), _dot(r, z)
        while True:
            active = rz.sqrt() > target
            if not active.any() or iterations.max() >= self.max_iterations:
                return
            q = operator(p)
            step = torch.where(active, rz / _dot(p, q), 0)
            x.addcmul_(p, step)
            r.addcmul_(q, step, value=-1)
            torch.mul(inverse_diagonal, r, out=z)
            rz, previous = _dot(r, z), rz
            torch.addcmul(z, p, torch.where(active, rz / previous, 0), out=p)
            iterations += active


def _dot(a: Tensor, b: Tensor) -> Tensor:
    # For a few tall columns one matrix product beats forming a·b, though it computes more.
    return (a.T @ b).diagonal() if a.shape[1] <= 16 else (a * b).sum(0)


class DataCG(DataSpaceSolver):
    """In data space, for when a factor of C would not fit in memory.

    Under the FGL prior the eigenvalues of C lie between λ and 1, so no preconditioner is needed.
    """

    batch = 64

    def __init__(self, coupling: Coupling, strength: float, method: ConjugateGradients) -> None:
        super().__init__(coupling, strength)
        self.method = method

    def solve(self, columns: Tensor, tighter: bool = False) -> Solution:
        slope = self.coupling.slope(self.strength)
        return self.method.solve(
            lambda v: torch.addmm(v, self.coupling.matrix, v, beta=self.strength, alpha=slope),
            columns.contiguous(),
            columns.new_ones(len(columns)),
            tighter,
        )

    def absorbed_trace(self) -> float:
        matrix = self.coupling.matrix
        pixel = torch.arange(len(self.coupling), device=matrix.device)
        trace = 0.0
        for block in pixel.split(self.batch):
            unit = (pixel[:, None] == block).to(matrix.dtype)
            trace += float((self.solve(unit).values * (matrix @ unit)).sum())
        return trace
