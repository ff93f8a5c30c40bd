"""Coefficients c_a = ∫ κ φ_a dθ of a convergence field, by quadrature on a polar grid."""

import math
from dataclasses import dataclass

import torch
from scipy.special import roots_legendre
from torch import Tensor

from ringfisher.model.basis.annulus import AnnulusBasis


@dataclass(frozen=True)
class PolarGrid:
    """Gauss–Legendre rings, each with `angles` equally spaced points from φ = 0."""

    basis: AnnulusBasis
    r: Tensor  # [ring] arcsec
    angles: int
    weighted_modes: Tensor  # [m, ring, n] 2π r dr R_mn(r)

    @classmethod
    def for_basis(cls, basis: AnnulusBasis, refinement: int = 1) -> "PolarGrid":
        """A grid with about ten points per wavelength of the finest mode, times `refinement`.

        The modes alone would need two. The rest keeps the cusps of small haloes from aliasing.
        """
        half_width = (basis.r_out - basis.r_in) / 2
        step = 2 * math.pi / float(basis.roots.max()) / 10
        rings = refinement * max(32, math.ceil(2 * half_width / step))
        angles = refinement * 2 ** round(math.log2(max(64, 2 * math.pi * basis.r_out / step)))
        nodes, weights = (basis.roots.new_tensor(values) for values in roots_legendre(rings))
        r = basis.r_in + half_width * (nodes + 1)
        area = 2 * math.pi * r * half_width * weights
        return cls(basis, r, angles, area[:, None] * (basis.polynomials(r)[0] @ basis.series[0]))

    def azimuths(self, count: int) -> Tensor:
        """[count] equally spaced angles in radians."""
        return torch.arange(count, dtype=self.r.dtype, device=self.r.device) * 2 * math.pi / count

    def points(self) -> Tensor:
        """θ [ring, angle, 2] in arcsec."""
        phi = self.azimuths(self.angles)
        return self.r[:, None, None] * torch.stack([phi.cos(), phi.sin()], dim=-1)

    def harmonics(self, kappa: Tensor) -> Tensor:
        """⟨κ e^(−imφ)⟩ around each ring, [ring, m], from κ [ring, any number of angles]."""
        orders = self.basis.m_max + 1
        spectrum = torch.fft.rfft(kappa, norm="forward")[:, : min(orders, kappa.shape[1] // 2)]
        return torch.nn.functional.pad(spectrum, (0, orders - spectrum.shape[1]))

    def coefficients(self, harmonics: Tensor) -> Tensor:
        """c [mode] in arcsec, from the result of `harmonics`."""
        parities = torch.stack([harmonics.real, -harmonics.imag], dim=-1)
        return self.basis.from_table(torch.einsum("mrn,rmp->mnp", self.weighted_modes, parities))

    def project(self, kappa: Tensor) -> Tensor:
        """c [mode] in arcsec, from κ [ring, angle] at `points()`."""
        return self.coefficients(self.harmonics(kappa))
