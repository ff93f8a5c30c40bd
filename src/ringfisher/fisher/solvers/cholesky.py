"""One Cholesky factor of C for one λ.

A sparse K is reordered by reverse Cuthill–McKee, which makes it block tridiagonal. The factor
is then a chain of small dense blocks: no pixels × pixels matrix is formed, and all the work is
dense algebra on the device. A dense K is a chain of one block.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ringfisher.errors import ConvergenceError
from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.solvers.base import SMALLEST_SLOPE, DataSpaceSolver, Solution
from ringfisher.model import sparse

# Smaller blocks would spend their time in Python.
SMALLEST_BLOCK = 96


@dataclass(frozen=True)
class BlockTridiagonal:
    """K, in an order of the pixels in which each block couples only to its two neighbours."""

    matrix: Tensor | csr_array  # in the new order
    order: Tensor  # [pixel]
    blocks: list[slice]

    @classmethod
    def of(cls, matrix: Tensor) -> "BlockTridiagonal":
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # which many jobs do without

        size = matrix.shape[0]
        if not matrix.is_sparse_csr:
            return cls(matrix, torch.arange(size, device=matrix.device), [slice(0, size)])
        graph = sparse.to_scipy(matrix)
        order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int64)
        graph = graph[order][:, order]
        edges = [0, min(SMALLEST_BLOCK, size)]
        while edges[-1] < size:
            reached = graph.indices[graph.indptr[edges[-2]] : graph.indptr[edges[-1]]]
            last = int(reached.max(initial=0))
            edges.append(min(max(last + 1, edges[-1] + SMALLEST_BLOCK), size))
        blocks = [slice(*pair) for pair in pairwise(edges)]
        return cls(graph, torch.tensor(order, device=matrix.device), blocks)

    def block(self, rows: slice, columns: slice) -> Tensor:
        part = self.matrix[rows, columns]
        if isinstance(part, Tensor):
            return part
        return torch.tensor(part.toarray(), device=self.order.device)

    @property
    def factor_bytes(self) -> int:
        """Memory of the factor, and of the few blocks in use while it is built."""
        sizes = [block.stop - block.start for block in self.blocks]
        stored = sum(n * n for n in sizes) + sum(a * b for a, b in pairwise(sizes))
        return 8 * (stored + 3 * max(sizes) ** 2)


class Cholesky(DataSpaceSolver):
    """Block LDLᵀ: pivot_i = C_ii − C_i,i−1 step_(i−1), with step_i = pivot_i⁻¹ C_i,i+1."""

    def __init__(self, coupling: Coupling, strength: float, layout: BlockTridiagonal) -> None:
        super().__init__(coupling, strength)
        self.layout = layout
        self._factors: list[Tensor] = []
        self._steps: list[Tensor] = []
        slope = coupling.slope(strength)
        for i, rows in enumerate(layout.blocks):
            pivot = slope * layout.block(rows, rows)
            pivot.diagonal().add_(strength)
            if i:
                link = slope * layout.block(layout.blocks[i - 1], rows)
                self._steps.append(torch.cholesky_solve(link, self._factors[-1]))
                pivot -= link.T @ self._steps[-1]
            factor, failed = torch.linalg.cholesky_ex(pivot)
            if failed:
                raise ConvergenceError(
                    f"The prior strength {strength:g} is lost in the round-off of the data's "
                    "precision. Raise prior.strengths."
                )
            self._factors.append(factor)

    def solve(self, columns: Tensor, tighter: bool = False) -> Solution:
        ordered, x = self._forward(columns)
        for part, factor in zip(x, self._factors, strict=True):
            part.copy_(torch.linalg.solve_triangular(factor, part.T, upper=False, left=False).T)
        for i, step in reversed(list(enumerate(self._steps))):
            x[i].addmm_(step, x[i + 1], alpha=-1)
        return Solution.exact(torch.empty_like(ordered).index_copy_(0, self.layout.order, ordered))

    def quadratic(self, columns: Tensor) -> Tensor:
        """From bᵀC⁻¹b = ‖L⁻¹b‖², as Q is λC⁻¹, or λ(C⁻¹ − 1)/(1 − λ) under the FGL prior."""
        slope = self.coupling.slope(self.strength)
        if abs(slope) < SMALLEST_SLOPE:
            return super().quadratic(columns)
        inverse = self._forward(columns)[0].square_().sum(0)
        return (inverse - self.coupling.gamma * columns.square().sum(0)) * (self.strength / slope)

    def _forward(self, columns: Tensor) -> tuple[Tensor, list[Tensor]]:
        """L⁻¹ b in the layout's order of pixels, and views of its blocks."""
        ordered = columns.index_select(0, self.layout.order)
        x = [ordered[rows] for rows in self.layout.blocks]
        for i, step in enumerate(self._steps):
            x[i + 1].addmm_(step.T, x[i], alpha=-1)
        for part, factor in zip(x, self._factors, strict=True):
            # Solving from the right lets LAPACK read the row-major block without transposing it.
            part.copy_(torch.linalg.solve_triangular(factor.T, part.T, upper=True, left=False).T)
        return ordered, x

    def absorbed_trace(self) -> float:
        """Needs C⁻¹ only where K has entries, and those blocks follow from the last one back."""
        blocks = self.layout.blocks
        inverse = torch.cholesky_inverse(self._factors[-1])
        trace = (inverse * self.layout.block(blocks[-1], blocks[-1])).sum()
        for i, step in reversed(list(enumerate(self._steps))):
            beside = -step @ inverse
            inverse = torch.cholesky_inverse(self._factors[i]) - beside @ step.T
            trace += 2 * (beside * self.layout.block(blocks[i], blocks[i + 1])).sum()
            trace += (inverse * self.layout.block(blocks[i], blocks[i])).sum()
        return float(trace)
