"""The interface of a solver, for one case and one prior strength λ."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from ringfisher.fisher.priors import Coupling
from ringfisher.model.device import block_size

# Dividing by a smaller 1 − λ would cost digits.
SMALLEST_SLOPE = 0.1


class Solution(NamedTuple):
    values: Tensor  # [row, column]
    iterations: Tensor  # [column] 0 for a factorisation
    residual: Tensor  # [column] ‖b − Ax‖/‖b‖ recomputed from x; NaN for a factorisation

    @classmethod
    def exact(cls, values: Tensor) -> "Solution":
        residual = values.new_full(values.shape[1:], torch.nan)
        return cls(values, torch.zeros_like(residual, dtype=torch.long), residual)


class Solver(ABC):
    batch: int  # columns worth passing at once

    @abstractmethod
    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        """Q b, for whitened b [pixel, column].

        `tighter` asks an iterative solver for more digits, for columns whose error would enter
        every later result.
        """

    def quadratic(self, columns: Tensor) -> Tensor:
        """[column] bᵀ Q b."""
        blocks = columns.split(self.batch, dim=1)
        return torch.cat([(block * self.unabsorbed(block).values).sum(0) for block in blocks])


class DataSpaceSolver(Solver):
    """Q = λ (1 − γK) C⁻¹ with C = λ + (1 − γλ) K, for any way of solving with C."""

    batch = 512  # on a CPU

    def __init__(self, coupling: Coupling, strength: float) -> None:
        self.coupling = coupling
        self.strength = strength
        self.batch = block_size(self.batch, coupling.matrix.device)

    @abstractmethod
    def solve(self, columns: Tensor, tighter: bool = False) -> Solution:
        """C⁻¹ b."""

    @abstractmethod
    def absorbed_trace(self) -> float:
        """tr(1 − Q) = tr(K C⁻¹): the parameters that the prior penalises, as far as used."""

    def effective_parameters(self, free: Tensor) -> float:
        """Of the source: the trace of all that it absorbs.

        `free` [pixel, 0 or 1] is the image u of a constant source, if the prior leaves that free.
        It adds ‖Q u‖²/uᵀQu, which is less than 1 where the rest could have stood in for it.
        """
        left = self.unabsorbed(free).values if free.shape[1] else free
        return self.absorbed_trace() + float((left.square().sum(0) / (free * left).sum(0)).sum())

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
