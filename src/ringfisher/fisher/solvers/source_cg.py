"""The paper's solver: preconditioned conjugate gradients on G x = Bᵀ b, in source space.

G = λ D + (1 − λ) F is the posterior metric under the FGL prior, and Q b = b − B x. Only products
with B and Bᵀ are needed, so they may come from autodiff or from the explicit sparse matrix.
"""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import Solution, Solver
from ringfisher.fisher.solvers.conjugate_gradients import ConjugateGradients

# The preconditioner's floor ε, relative to the largest degree.
FLOOR = 1e-30


class SourceProducts(Protocol):
    @property
    def degree(self) -> Tensor: ...
    def apply(self, sources: Tensor) -> Tensor: ...
    def adjoint(self, data: Tensor) -> Tensor: ...


def hutchinson_diagonal(products: SourceProducts, probes: int, seed: int) -> Tensor:
    """An estimate of diag F: the mean of z ⊙ F z over Rademacher vectors z."""
    degree = products.degree
    generator = torch.Generator(degree.device).manual_seed(seed)
    total = torch.zeros_like(degree)
    for _ in range(probes):
        z = torch.empty_like(degree).bernoulli_(0.5, generator=generator)[:, None] * 2 - 1
        total += (z * products.adjoint(products.apply(z)))[:, 0]
    # The estimate is noisy, but 0 ≤ F_pp ≤ D_p is known, and CG needs a positive preconditioner.
    return torch.minimum(total.clamp(min=0) / probes, degree)


class SourceCG(Solver):
    def __init__(
        self,
        products: SourceProducts,
        fisher_diagonal: Callable[[], Tensor],
        strength: float,
        method: ConjugateGradients,
        batch: int,
    ) -> None:
        self.products, self.strength, self.method, self.batch = products, strength, method, batch
        diagonal = strength * products.degree + FLOOR * products.degree.max()
        if strength != 1:
            diagonal += (1 - strength) * fisher_diagonal()
        self._inverse_diagonal = 1 / diagonal

    @property
    def like(self) -> Tensor:
        return self.products.apply(self._inverse_diagonal[:, None])[:, 0]

    def metric(self, sources: Tensor) -> Tensor:
        """G v = F v + λ L v, with the graph Laplacian L v = D v − F v."""
        fisher = self.products.adjoint((1 - self.strength) * self.products.apply(sources))
        return fisher.addcmul_(self.products.degree[:, None], sources, value=self.strength)

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        rhs = self.products.adjoint(columns)
        solution = self.method.solve(self.metric, rhs, self._inverse_diagonal, tighter)
        return solution._replace(values=columns - self.products.apply(solution.values))
