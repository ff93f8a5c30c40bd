"""A set of NFW haloes: their convergence and their deflection, in their own planes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.cosmology import Distances
from ringfisher.model.device import block_size
from ringfisher.model.haloes import nfw

# Halo-point pairs evaluated at once: few enough to stay in cache.
BLOCK_PAIRS = 2**16
# Around a ring at distance d from a halo, harmonic m falls as exp(−m d/r). Sampling until the
# exponent reaches this leaves the omitted harmonics far below the error of the grid itself.
HARMONIC_DECAY = 10


@dataclass(frozen=True)
class Haloes:
    position: Tensor  # [halo, 2] arcsec
    scale_radius: Tensor  # [halo] θ_s, arcsec
    scale_convergence: Tensor  # [halo] κ_s
    truncation: float | None = None  # r_t/r_s; deflections only
    lever: Tensor | None = None  # [halo] as `Sightline` has it; None if all are in the lens plane

    @classmethod
    def from_masses(
        cls,
        position: Tensor,
        mass: np.ndarray,
        c: np.ndarray,
        distances: Distances,
        truncation: float | None = None,
    ) -> "Haloes":
        """For M200 in M☉, over the critical density at the lens, and concentrations c."""
        r200 = np.cbrt(3 * mass / (4 * np.pi * 200 * distances.critical_density))
        theta_s = r200 / c / distances.lens_kpc_per_arcsec
        enclosed = 4 * np.pi * theta_s**2 * (np.log1p(c) - c / (1 + c))
        kappa_s = mass / enclosed / distances.critical_surface_density
        return cls(position, position.new_tensor(theta_s), position.new_tensor(kappa_s), truncation)

    def __len__(self) -> int:
        return len(self.position)

    def in_lens_plane(self) -> "Haloes":
        """Stand-ins with the same mean convergence on the ring of an isothermal lens.

        There the lens has κ = ½, and it magnifies a plane behind it by 1/(1 − b).
        """
        if self.lever is None:
            return self
        stretch = (1 - self.lever.clamp(min=0)).rsqrt()
        kappa_s = self.scale_convergence * (1 - self.lever.abs() / 2)
        position, radius = self.position * stretch[:, None], self.scale_radius * stretch
        return Haloes(position, radius, kappa_s, self.truncation)

    @property
    def points_at_once(self) -> int:
        return self._step(len(self))

    def convergence(self, theta: Tensor) -> Tensor:
        """κ [...] at θ [..., 2]."""
        parts = [
            nfw.convergence(x) @ self.scale_convergence for _, x in self._scaled_distances(theta)
        ]
        return torch.cat(parts).reshape(theta.shape[:-1])

    def deflection(self, theta: Tensor) -> Tensor:
        """α [..., 2] at θ [..., 2], in arcsec."""
        parts = []
        for points, x in self._scaled_distances(theta):
            mean = nfw.mean_convergence(x, self.truncation) * self.scale_convergence
            parts.append(points * mean.sum(1, keepdim=True) - mean @ self.position)
        return torch.cat(parts).reshape(theta.shape)

    def coefficients(self, grid: PolarGrid) -> Tensor:
        """c [mode] in arcsec: `grid.project` of the convergence, at a tenth of the cost.

        A halo is smooth around the rings that pass far from it, which need few points.
        """
        r_halo = self.position.norm(dim=-1)
        clearance = torch.hypot(grid.r[:, None] - r_halo, self.scale_radius / 100)
        needed = 2 * HARMONIC_DECAY * (grid.r[:, None] * r_halo).sqrt() / clearance
        counts = torch.exp2(needed.clamp(32, grid.angles).log2().ceil()).long()
        harmonics = grid.harmonics(grid.r.new_zeros(len(grid.r), 2))
        for count in counts.unique().tolist():
            phi = grid.azimuths(count)
            directions = torch.stack([phi.cos(), phi.sin()])
            kappa = grid.r.new_zeros(len(grid.r), count)
            for pairs in (counts == count).nonzero().split(self._step(count)):
                ring, halo = pairs.T
                r, theta_s = grid.r[ring, None], self.scale_radius[halo, None]
                squared = r**2 + r_halo[halo, None] ** 2 - 2 * r * self.position[halo] @ directions
                profile = nfw.convergence_at_square(squared.div_(theta_s**2))
                kappa.index_add_(0, ring, profile.mul_(self.scale_convergence[halo, None]))
            harmonics += grid.harmonics(kappa)
        return grid.coefficients(harmonics)

    def _step(self, width: int) -> int:
        return max(1, block_size(BLOCK_PAIRS, self.position.device) // max(1, width))

    def _scaled_distances(self, theta: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Blocks of points [point, 2], each with x = |θ − θ_halo|/θ_s [point, halo]."""
        for points in theta.reshape(-1, 2).split(self.points_at_once):
            dx, dy = (points[:, i, None] - self.position[:, i] for i in (0, 1))
            yield points, (dx * dx + dy * dy).sqrt_() / self.scale_radius
