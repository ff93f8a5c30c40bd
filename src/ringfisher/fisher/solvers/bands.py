"""Q of several bands. Each has its own source, so Q is block diagonal."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import DataSpaceSolver, Solution, Solver


class Bands(Solver):
    def __init__(self, solvers: list[DataSpaceSolver]) -> None:
        self.solvers, self.batch = solvers, solvers[0].batch

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        parts = [solver.unabsorbed(rows, tighter) for solver, rows in self._parts(columns)]
        values, iterations, residual = zip(*parts, strict=True)
        return Solution(
            torch.cat(values), *(torch.stack(x).amax(0) for x in (iterations, residual))
        )

    def quadratic(self, columns: Tensor) -> Tensor:
        return torch.stack([solver.quadratic(rows) for solver, rows in self._parts(columns)]).sum(0)

    def effective_parameters(self, free: Tensor) -> float:
        """Of all the sources. `free` [pixel, 0 or band] holds each one's constant."""
        parts = enumerate(self._parts(free))
        return sum(solver.effective_parameters(rows[:, i : i + 1]) for i, (solver, rows) in parts)

    def _parts(self, columns: Tensor) -> Iterator[tuple[DataSpaceSolver, Tensor]]:
        sizes = [len(solver.coupling) for solver in self.solvers]
        return zip(self.solvers, columns.split(sizes), strict=True)
