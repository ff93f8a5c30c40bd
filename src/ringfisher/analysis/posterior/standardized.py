"""Coordinates z in which a Gaussian that is cut at its parameters' bounds is nearly N(0, 1).

For the Cholesky root R of its covariance, the values are mean + R u. Given the u before it, a
bounded parameter's own has ends a and b, and is Φ⁻¹[Φ(a) + Φ(z) (Φ(b) − Φ(a))]. So no z is out of
bounds, and the parameters that are correlated with one follow it to its bound in a straight line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr, ndtri

# In standard deviations. A bound that is further is as good as none, and Φ would round to 1 there.
FARTHEST = 8.0


@dataclass(frozen=True)
class Standardized:
    """Vectors are [parameter]. They are small, and stay on the host."""

    mean: np.ndarray
    covariance: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def values(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """And ln det ∂values/∂z, but for a constant. Both are differentiable."""
        values, volume = z.new_tensor(self.mean), z.new_zeros(())
        for place, index in enumerate(self._bounded):
            column = self._root[:, place]
            ends = z.new_tensor([self.low[index], self.high[index]]).nan_to_num(0, 1e30, -1e30)
            a, b = ndtr(((ends - values[index]) / column[index]).clamp(-FARTHEST, FARTHEST))
            u = ndtri(a + ndtr(z[place]) * (b - a))
            values = values + u * column
            volume = volume + (b - a).log() + (u**2 - z[place] ** 2) / 2
        count = len(self._bounded)
        return values + self._root[:, count:] @ z[count:], volume

    @cached_property
    def _room(self) -> np.ndarray:
        """To the nearer bound, in standard deviations."""
        room = np.minimum(self.mean - self.low, self.high - self.mean)
        return np.asarray(room / self.covariance.diagonal() ** 0.5)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self._room, kind="stable")

    @cached_property
    def _bounded(self) -> list[int]:
        return [int(index) for index in self._order if self._room[index] < FARTHEST]

    @cached_property
    def _root(self) -> Tensor:
        """R [parameter, z], which is triangular with the most bounded parameters first."""
        root = np.linalg.cholesky(self.covariance[np.ix_(self._order, self._order)])
        return torch.from_numpy(root[np.argsort(self._order)])
