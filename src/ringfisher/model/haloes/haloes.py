"""A set of haloes: their convergence and their deflection, in their own planes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.cosmology import Distances
from ringfisher.model.device import block_size
from ringfisher.model.haloes import nfw

# Halo-point pairs evaluated at once: few enough to stay in cache.
BLOCK_PAIRS = 2**16


@dataclass(frozen=True)
class Haloes:
    position: Tensor  # [halo, 2] arcsec
    scale_radius: Tensor  # [halo] θ_s, arcsec
    scale_convergence: Tensor  # [halo] κ_s
    truncation: float | Tensor | None = None  # r_t/r_s, of all or of each
    lever: Tensor | None = None  # [halo] as `Sightline` has it; None if all are in the lens plane
    profile: str = "nfw"  # or pseudo_jaffe; deflections only
    core: float = 0.0  # arcsec, added to each distance in quadrature

    @classmethod
    def unit(cls, radii: Tensor) -> "Haloes":
        """At the origin, with κ_s = 1."""
        return cls(radii.new_zeros(len(radii), 2), radii, torch.ones_like(radii))

    @classmethod
    def from_masses(
        cls,
        position: Tensor,
        mass: np.ndarray,
        c: np.ndarray,
        distances: Distances,
        truncation: float | Tensor | None = None,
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

    def convergence(self, theta: Tensor) -> Tensor:
        """κ [...] at θ [..., 2]."""
        scaled = (r / self.scale_radius for _, r in self._distances(theta))
        parts = [nfw.convergence(x, self.truncation) @ self.scale_convergence for x in scaled]
        return torch.cat(parts).reshape(theta.shape[:-1])

    def mean_convergence(self, r: Tensor | float) -> Tensor:
        """κ̄ [..., halo] within r [..., 1 or halo] arcsec. Every deflection is κ̄ (θ − θ_halo).

        A pseudo-Jaffe sphere has κ = κ_s (1/x − 1/√(1 + x²)), with x = r over its radius.
        """
        x = r / self.scale_radius
        if self.profile == "pseudo_jaffe":
            return 4 / (x * (1 + x + (1 + x * x).sqrt())) * self.scale_convergence
        return nfw.mean_convergence(x, self.truncation) * self.scale_convergence

    def deflection(self, theta: Tensor) -> Tensor:
        """α [..., 2] at θ [..., 2], in arcsec."""
        parts = []
        for points, r in self._distances(theta):
            mean = self.mean_convergence(r)
            parts.append(points * mean.sum(1, keepdim=True) - mean @ self.position)
        return torch.cat(parts).reshape(theta.shape)

    def at_once(self, width: int) -> int:
        """The rows in a block of that `width`."""
        return max(1, block_size(BLOCK_PAIRS, self.position.device) // max(1, width))

    def _distances(self, theta: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Blocks of points [point, 2], each with |θ − θ_halo| [point, halo]."""
        for points in theta.reshape(-1, 2).split(self.at_once(len(self))):
            dx, dy = (points[:, i, None] - self.position[:, i] for i in (0, 1))
            yield points, (dx * dx + dy * dy).add_(self.core**2).sqrt_()
