"""The modes φ_a(r, φ) = R_mn(r) Θ_mp(φ), their convergence and their deflection."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from ringfisher.progress import progress


@dataclass(frozen=True)
class AnnulusBasis:
    """Orthonormal solutions of ∇²φ = −k²φ with zero radial slope at r_in and r_out (arcsec).

    Modes run over m, then n, then parity (cos, sin); m = 0 has cos only. Arrays laid out as
    [m, n, parity] are called tables here, and `from_table` and `to_table` convert.
    """

    r_in: float
    r_out: float
    roots: Tensor  # [m, n] arcsec⁻¹
    series: Tensor  # [2, m, term, n] Chebyshev coefficients of R and of dR/dr

    @classmethod
    def solve(
        cls, r_in: float, r_out: float, m_max: int, n_max: int, device: torch.device
    ) -> "AnnulusBasis":
        # SciPy's optimisers load slowly, and most jobs only read a finished basis.
        from ringfisher.model.basis.radial import neumann_roots, radial_series

        roots, values = [], []
        for m in progress(range(m_max + 1), "basis"):
            roots.append(neumann_roots(m, n_max, r_in, r_out))
            values.append(radial_series(m, roots[-1], r_in, r_out))
        series = np.zeros((2, m_max + 1, max(map(len, values)), n_max))
        for m, value in enumerate(values):
            series[0, m, : len(value)] = value
        series[1, :, :-1] = chebyshev.chebder(series[0], scl=2 / (r_out - r_in), axis=1)
        return cls(
            r_in,
            r_out,
            torch.tensor(np.array(roots), device=device),
            torch.tensor(series, device=device),
        )

    def __len__(self) -> int:
        return (2 * self.m_max + 1) * self.n_max

    @property
    def m_max(self) -> int:
        return self.roots.shape[0] - 1

    @property
    def n_max(self) -> int:
        return self.roots.shape[1]

    @cached_property
    def table_index(self) -> Tensor:
        """[mode] position of each mode in a flattened [m, n, parity] table."""
        index = torch.arange(2 * self.roots.numel(), device=self.roots.device)
        return index[(index >= 2 * self.n_max) | (index % 2 == 0)]

    @property
    def m(self) -> Tensor:
        return self.table_index // (2 * self.n_max)

    @property
    def n(self) -> Tensor:
        return self.table_index // 2 % self.n_max + 1

    @property
    def is_sine(self) -> Tensor:
        return self.table_index % 2 == 1

    @property
    def k(self) -> Tensor:
        """[mode] wavenumber in arcsec⁻¹."""
        return self.roots.flatten()[self.table_index // 2]

    @property
    def labels(self) -> dict[str, Any]:
        """What names each mode, and the radii, on the host."""
        names = ("m", "n", "is_sine", "k")
        arrays = {name: getattr(self, name).cpu().numpy() for name in names}
        return arrays | {"r_in": self.r_in, "r_out": self.r_out}

    def from_table(self, table: Tensor) -> Tensor:
        """[..., m, n, parity] → [..., mode]."""
        return table.flatten(-3)[..., self.table_index]

    def to_table(self, values: Tensor) -> Tensor:
        """[mode] → [m, n, parity], with zero for the sine of m = 0."""
        table = values.new_zeros(2 * self.roots.numel()).index_add(0, self.table_index, values)
        return table.reshape(*self.roots.shape, 2)

    def polynomials(self, r: Tensor) -> Tensor:
        """[2, point, term]; `polynomials(r) @ series[:, m]` is (R, dR/dr) as [2, point, n].

        Outside the annulus R keeps its edge value and dR/dr is zero.
        """
        x = (2 * r - self.r_in - self.r_out) / (self.r_out - self.r_in)
        degree = torch.arange(self.series.shape[2], device=r.device)
        values = torch.cos(degree * torch.acos(x.clamp(-1, 1))[:, None])
        return torch.stack([values, values * (x.abs() < 1)[:, None]])

    def convergence(self, coefficients: Tensor, theta: Tensor) -> Tensor:
        """κ = Σ c_a φ_a, [point], for c [mode] in arcsec and θ [point, 2] in arcsec."""
        radial, _, angle = self._harmonics(self.to_table(coefficients), theta)
        return (radial[..., 0] * angle.cos() + radial[..., 1] * angle.sin()).sum(1)

    def values(self, theta: Tensor) -> Tensor:
        """φ_a [point, mode] at θ [point, 2]."""
        radial = torch.einsum(
            "pt,mtn->pmn", self.polynomials(theta.norm(dim=-1))[0], self.series[0]
        )
        m = torch.arange(self.m_max + 1, device=theta.device)
        angle = m * torch.atan2(theta[:, 1], theta[:, 0])[:, None]
        waves = torch.stack([angle.cos(), angle.sin()], dim=-1)
        return self.from_table(radial[..., None] * waves[:, :, None])

    def deflection(self, coefficients: Tensor, theta: Tensor) -> Tensor:
        """α = −2 Σ c_a k_a⁻² ∇φ_a, [point, 2] in arcsec."""
        radial, slope, angle = self._harmonics(self.to_table(-2 * coefficients / self.k**2), theta)
        cos, sin = angle.cos(), angle.sin()
        m = torch.arange(self.m_max + 1, device=theta.device)
        r, outward, around = polar_frame(theta)
        along_r = (slope[..., 0] * cos + slope[..., 1] * sin).sum(1)
        along_phi = (m * (radial[..., 1] * cos - radial[..., 0] * sin)).sum(1) / r
        return along_r[:, None] * outward + along_phi[:, None] * around

    def _harmonics(self, table: Tensor, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Σ_n table·R and Σ_n table·R', each [point, m, parity], and mφ [point, m]."""
        series = torch.einsum("dmtn,mnp->dtmp", self.series, table)
        both = self.polynomials(theta.norm(dim=-1)) @ series.flatten(2)
        radial, slope = both.unflatten(2, (-1, 2))
        m = torch.arange(self.m_max + 1, device=theta.device)
        return radial, slope, m * torch.atan2(theta[:, 1], theta[:, 0])[:, None]


def polar_frame(theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Radius [...] and the unit vectors along r and φ [..., 2] at θ [..., 2]."""
    r = theta.norm(dim=-1)
    outward = theta / r[..., None]
    return r, outward, torch.stack([-outward[..., 1], outward[..., 0]], dim=-1)
