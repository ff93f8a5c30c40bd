"""The interface of every solver: Q = C⁻¹, for data whose covariance C holds what is marginalised.

Q b is the part of b that the noise-weighted fit of those amplitudes leaves.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.priors import Coupling
from ringfisher.model.device import block_size

# Dividing by a smaller 1 − λ would cost digits.
SMALLEST_SLOPE = 0.1
# An eigenvalue of Q below this is that of a direction with a flat prior.
FREE = 1e-12


class Solution(NamedTuple):
    values: Tensor  # [row, column]
    iterations: Tensor  # [column] 0 for a factorisation
    residual: Tensor  # [column] ‖b − Ax‖/‖b‖ recomputed from x; NaN for a factorisation

    @classmethod
    def exact(cls, values: Tensor) -> "Solution":
        residual = values.new_full(values.shape[1:], torch.nan)
        return cls(values, torch.zeros_like(residual, dtype=torch.long), residual)


class Solver(ABC):
    """Draws and the determinant come from the dense Q, unless a solver has a shorter way."""

    batch = 2048  # columns worth passing at once

    @property
    @abstractmethod
    def like(self) -> Tensor:
        """[datum] any vector of its size, on its device."""

    @abstractmethod
    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        """Q b, for whitened b [pixel, column].

        `tighter` asks an iterative solver for more digits, for columns whose error would enter
        every later result.
        """

    def __matmul__(self, columns: Tensor) -> Tensor:
        return self.unabsorbed(columns).values

    def quadratic(self, columns: Tensor) -> Tensor:
        """[column] bᵀ Q b."""
        blocks = columns.split(self.batch, dim=1)
        return torch.cat([(block * (self @ block)).sum(0) for block in blocks])

    def log_determinant(self) -> Tensor:
        """ln det C, without the directions that have a flat prior."""
        values = torch.linalg.eigvalsh(self._dense())
        return -values[values > FREE].log().sum()

    def sample(self, rng: np.random.Generator, draws: int) -> Tensor:
        """[datum, draw] with the covariance Q: what it leaves of data that all the priors drew."""
        return self.root() @ self.like.new_tensor(rng.standard_normal((len(self.like), draws)))

    def root(self) -> Tensor:
        """The symmetric root of Q.

        Any other root would turn with the round-off in Q's eigenvectors, and the same seed would
        give other noise on another processor.
        """
        values, vectors = torch.linalg.eigh(self._dense())
        return vectors * torch.where(values > FREE, values, 0).sqrt() @ vectors.T

    def _dense(self) -> Tensor:
        blocks = torch.ones_like(self.like).diag().split(self.batch, dim=1)
        return torch.cat([self @ block for block in blocks], dim=1)


@dataclass(frozen=True)
class White(Solver):
    """Q = 1: whitened data, of which nothing is marginalised yet."""

    data: Tensor

    @property
    def like(self) -> Tensor:
        return self.data

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        return Solution.exact(columns)

    def log_determinant(self) -> Tensor:
        return self.data.new_zeros(())

    def sample(self, rng: np.random.Generator, draws: int) -> Tensor:
        return self.data.new_tensor(rng.standard_normal((len(self.data), draws)))


class DataSpaceSolver(Solver):
    """Q = λ (1 − γK) C⁻¹ with C = λ + (1 − γλ) K, for any way of solving with C."""

    batch = 512  # on a CPU

    def __init__(self, coupling: Coupling, strength: float) -> None:
        self.coupling = coupling
        self.strength = strength
        self.batch = block_size(self.batch, coupling.matrix.device)

    @property
    def like(self) -> Tensor:
        return torch.zeros(
            len(self.coupling), dtype=torch.float64, device=self.coupling.matrix.device
        )

    @abstractmethod
    def solve(self, columns: Tensor, tighter: bool = False) -> Solution:
        """C⁻¹ b."""

    @abstractmethod
    def absorbed_trace(self) -> float:
        """tr(1 − Q) = tr(K C⁻¹): the parameters that the prior penalises, as far as used."""

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        slope = self.coupling.slope(self.strength)
        if slope == 0:  # C = 1
            return Solution.exact(columns - self.coupling.matrix @ columns)
        solution = self.solve(columns, tighter)
        x = solution.values
        if not self.coupling.gamma:
            values = self.strength * x
        elif abs(slope) >= SMALLEST_SLOPE:  # C x = b gives K x for free
            values = (x - columns) * (self.strength / slope)
        else:
            values = self.strength * (x - self.coupling.matrix @ x)
        return solution._replace(values=values)
