"""How data change under any small deflection, whichever source they are of."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from ringfisher.model import sparse
from ringfisher.model.basis.annulus import AnnulusBasis, polar_frame
from ringfisher.model.device import block_size
from ringfisher.progress import progress

# Numbers in one block of J: small enough that its temporaries are reused, not paged in afresh.
BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Response:
    """A deflection δα changes the sky's cell i by Σ_q sensitivity[i, q] · δα(θ_iq)."""

    theta: Tensor  # [cell, ray, 2] arcsec
    sensitivity: Tensor  # [cell, ray, 2] −w_q g_q, brightness per arcsec
    # R, sparse [datum, cell]: the PSF and the noise. None if the solver holds them, and so works
    # on the cells themselves.
    instrument: Tensor | None = None

    @property
    def size(self) -> int:
        """The height of the tallest column that it makes."""
        return len(self.theta) if self.instrument is None else max(self.instrument.shape)

    def on_sky(self, alpha: Tensor) -> Tensor:
        """[cell, ...] for α [cell, ray, 2, ...] in arcsec."""
        return torch.einsum("iqd,iqd...->i...", self.sensitivity, alpha)

    def whiten(self, on_sky: Tensor) -> Tensor:
        """[datum, ...] from [cell, ...]."""
        return on_sky if self._instrument is None else self._instrument @ on_sky

    def __call__(self, alpha: Tensor) -> Tensor:
        """[datum, n] for α [cell, ray, 2, n]."""
        return self.whiten(self.on_sky(alpha))

    def mode_blocks(self, basis: AnnulusBasis, modes: range | None = None) -> Iterator[Tensor]:
        """J [datum, mode], a few consecutive modes at a time."""
        modes, response = range(len(basis)) if modes is None else modes, ModeResponse(self, basis)
        step = block_size(max(256, BLOCK_VALUES // self.size), self.theta.device)
        for start in progress(range(0, len(modes), step), "modes"):
            yield self.whiten(response.columns(modes[start : start + step]))

    def mode_columns(self, basis: AnnulusBasis) -> Tensor:
        """All of J [datum, mode]."""
        return torch.cat(list(self.mode_blocks(basis)), dim=1)

    @cached_property
    def _instrument(self) -> Tensor | None:
        return None if self.instrument is None else sparse.for_products(self.instrument)


class ModeResponse:
    """J_ia = −Σ_q w_q g_q · α_a(θ_q), with α_a = −2 k_a⁻² ∇φ_a.

    Columns come on request, since all of them together can take gigabytes.
    """

    def __init__(self, response: Response, basis: AnnulusBasis) -> None:
        self.basis = basis
        theta = response.theta
        r, outward, around = polar_frame(theta)
        self._angle = torch.atan2(theta[..., 1], theta[..., 0])
        self._along_r = (response.sensitivity * outward).sum(-1)
        self._along_phi = (response.sensitivity * around).sum(-1) / r
        # A square grid has few distinct radii, so the radial series are summed once for each.
        radii, ring = torch.unique(r.round(decimals=13), return_inverse=True)
        self._rows = torch.cat([ring, ring + len(radii)], dim=1).repeat_interleave(2, dim=0)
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
        radial = (self._polynomials @ potential).flatten(0, 1)  # [R and R' of each ring, n]
        cos, sin = torch.cos(m * self._angle), torch.sin(m * self._angle)
        tangential = m * self._along_phi
        # For the cosine and then the sine: what multiplies each ray's R, and its R'.
        parts = [-tangential * sin, self._along_r * cos, tangential * cos, self._along_r * sin]
        weights = torch.cat(parts, dim=1).reshape(self._rows.shape)
        sums = embedding_bag(self._rows, radial, per_sample_weights=weights, mode="sum")
        return sums.unflatten(0, (-1, 2)).mT.flatten(1)
