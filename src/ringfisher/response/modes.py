"""The response to each mode: J_ia = −Σ_q w_q g_q · α_a(θ_q), with α_a = −2 k_a⁻² ∇φ_a."""

import torch
from torch import Tensor

from ringfisher.basis.annulus import AnnulusBasis, polar_frame
from ringfisher.response.linear import LinearResponse


class ModeResponse:
    """Columns of J on request, since all of them together can take gigabytes."""

    def __init__(self, response: LinearResponse, basis: AnnulusBasis) -> None:
        self.basis = basis
        theta = response.theta
        r, outward, around = polar_frame(theta)
        self._angle = torch.atan2(theta[..., 1], theta[..., 0])
        self._along_r = (response.sensitivity * outward).sum(-1)
        self._along_phi = (response.sensitivity * around).sum(-1) / r
        # A square grid has few distinct radii, so the radial series are summed once for each.
        radii, self._ring = torch.unique(r.flatten().round(decimals=13), return_inverse=True)
        self._polynomials = basis.polynomials(radii)

    def columns(self, modes: range) -> Tensor:
        """J [pixel, mode] for consecutive modes, in brightness per arcsec of coefficient."""
        index = self.basis.table_index[modes.start : modes.stop]
        per_order = 2 * self.basis.n_max
        first, last = int(index[0]) // per_order, int(index[-1]) // per_order
        table = torch.cat([self._order(m) for m in range(first, last + 1)], dim=1)
        return table.index_select(1, index - first * per_order)

    def _order(self, m: int) -> Tensor:
        """[pixel, n · parity] for one azimuthal order."""
        potential = self.basis.series[:, m] * (-2 / self.basis.roots[m] ** 2)
        radial = (self._polynomials @ potential).transpose(0, 1).contiguous()  # [ring, 2, n]
        radial = radial.index_select(0, self._ring).reshape(len(self._angle), -1, radial.shape[-1])
        cos, sin = torch.cos(m * self._angle), torch.sin(m * self._angle)
        # What multiplies R (for cos, for sin), then R' (for cos, for sin).
        tangential = m * self._along_phi
        factors = torch.stack(
            [-tangential * sin, tangential * cos, self._along_r * cos, self._along_r * sin], dim=-1
        )
        return (radial.mT @ factors.reshape(len(factors), -1, 2)).flatten(1)
