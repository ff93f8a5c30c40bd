"""Conjugate gradients in data space, for when a factor of C would not fit in memory.

Under the FGL prior the eigenvalues of C lie between λ and 1, so no preconditioner is needed.
"""

import torch
from torch import Tensor

from ringfisher.marginalization.conjugate_gradients import ConjugateGradients
from ringfisher.marginalization.priors.base import Coupling
from ringfisher.marginalization.solvers.base import DataSpaceSolver, Solution


class DataCG(DataSpaceSolver):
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
