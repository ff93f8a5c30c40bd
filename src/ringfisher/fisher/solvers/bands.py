"""Q of several bands. Each has its own light, so Q is block diagonal."""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import Solution, Solver

S = TypeVar("S", bound=Solver)


class Bands(Solver, Generic[S]):
    """Their data are listed one band after another."""

    def __init__(self, bands: list[S]) -> None:
        self.bands, self.batch = bands, bands[0].batch
        self.sizes = [len(band.like) for band in bands]

    @property
    def like(self) -> Tensor:
        return torch.cat([band.like for band in self.bands])

    def split(self, rows: Tensor) -> Iterator[tuple[S, Tensor]]:
        """Each band, with its part of [datum, ...]."""
        return zip(self.bands, rows.split(self.sizes), strict=True)

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        parts = [band.unabsorbed(rows, tighter) for band, rows in self.split(columns)]
        values, *worst = zip(*parts, strict=True)
        if len(parts) == 1:
            return parts[0]
        return Solution(torch.cat(values), *(torch.stack(each).amax(0) for each in worst))

    def quadratic(self, columns: Tensor) -> Tensor:
        return torch.stack([band.quadratic(rows) for band, rows in self.split(columns)]).sum(0)

    def log_determinant(self) -> Tensor:
        return torch.stack([band.log_determinant() for band in self.bands]).sum()

    def sample(self, rng: np.random.Generator, draws: int) -> Tensor:
        return torch.cat([band.sample(rng, draws) for band in self.bands])
