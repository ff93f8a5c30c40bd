"""Coefficients c_a = ∫ κ φ_a dθ of a convergence field, by quadrature on a polar grid."""

import math
from dataclasses import dataclass

import torch
from scipy.special import roots_legendre
from torch import Tensor

from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.haloes import Haloes

# Around a ring at distance d from a halo, harmonic m falls as exp(−m d/r). Sampling until the
# exponent reaches this leaves the omitted harmonics far below the error of the grid itself.
HARMONIC_DECAY = 10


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

    def of_haloes(self, haloes: Haloes) -> Tensor:
        """c [mode] in arcsec: `project` of their convergence, at a tenth of the cost.

        A halo is smooth around the rings that pass far from it, which need few points.
        """
        r_halo = haloes.position.norm(dim=-1)
        clearance = torch.hypot(self.r[:, None] - r_halo, haloes.scale_radius / 100)
        needed = 2 * HARMONIC_DECAY * (self.r[:, None] * r_halo).sqrt() / clearance
        counts = torch.exp2(needed.clamp(32, self.angles).log2().ceil()).long()
        harmonics = self.harmonics(self.r.new_zeros(len(self.r), 2))
        for count in counts.unique().tolist():
            phi = self.azimuths(count)
            directions = torch.stack([phi.cos(), phi.sin()])
            kappa = self.r.new_zeros(len(self.r), count)
            for pairs in (counts == count).nonzero().split(haloes.at_once(count)):
                ring, halo = pairs.T
                r, theta_s = self.r[ring, None], haloes.scale_radius[halo, None]
                squared = (
                    r**2 + r_halo[halo, None] ** 2 - 2 * r * haloes.position[halo] @ directions
                )
                own = tau[halo, None] if isinstance(tau := haloes.truncation, Tensor) else tau
                profile = nfw.convergence_at_square(squared.div_(theta_s**2), own)
                kappa.index_add_(0, ring, profile.mul_(haloes.scale_convergence[halo, None]))
            harmonics += self.harmonics(kappa)
        return self.coefficients(harmonics)
