"""Standing waves of convergence in a square of side 2L. Lengths are in arcsec.

    κ = Σ c_mn sin k_m(x + L) sin k_n(y + L),    k_m = πm/2L,    α = ∇ψ,    ψ_mn = −2 κ_mn/k²

Each is a product of a wave in x and one in y, so all n² take only 4n sines and cosines at a ray.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

# Rays in a block: few enough that their sines stay in cache.
BLOCK_RAYS = 2**12


@dataclass(frozen=True)
class Waves:
    """Vectors [wave] list the c_mn by m and then n."""

    centre: tuple[float, float]
    half_width: float  # L
    count: int  # n

    @cached_property
    def _steps(self) -> np.ndarray:
        return math.pi / (2 * self.half_width) * np.arange(1, self.count + 1)

    @cached_property
    def k(self) -> np.ndarray:
        """[wave] in arcsec⁻¹."""
        return np.hypot(self._steps[:, None], self._steps).ravel()

    def spread(self, low: float, high: float) -> np.ndarray:
        """[wave] the r.m.s. of c in a field with Δ² = k²P/2π = 1 from k = `low` to `high`.

        A wave stands for four cells δ² of the plane of k, and its mean square is a quarter of c².
        """
        inside = (self.k >= low) & (self.k < high)
        return np.asarray(inside * math.sqrt(8 / math.pi) * self._steps[0] / self.k)

    def values(self, theta: Tensor) -> Tensor:
        """κ [point, wave] of each, at θ [point, 2]."""
        (x, y), _ = self._sines_and_slopes(theta)
        return (x[:, :, None] * y[:, None]).flatten(1)

    def columns(self, theta: Tensor, weights: Tensor) -> Tensor:
        """[cell, wave] Σ_ray `weights` · α of each wave, for θ and `weights` [cell, ray, 2]."""
        cells, parts = max(BLOCK_RAYS // theta.shape[1], 1), []
        for block, own in zip(theta.split(cells), weights.split(cells), strict=True):
            (x, y), (dx, dy) = self._sines_and_slopes(block)
            along_x = torch.cat([own[..., :1] * dx, own[..., 1:] * x], dim=1)
            parts.append((along_x.mT @ torch.cat([y, dy], dim=1)).flatten(1))
        return torch.cat(parts).mul_(theta.new_tensor(-2 / self.k**2))

    def _sines_and_slopes(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """Each [axis, ..., n]."""
        steps = theta.new_tensor(self._steps)
        corner = theta.new_tensor(self.centre) - self.half_width
        phase = (theta - corner).movedim(-1, 0)[..., None] * steps
        return phase.sin(), phase.cos() * steps
