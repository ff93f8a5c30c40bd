"""One lens and one source grid, linearised about the fiducial model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from ringfisher.model import sparse
from ringfisher.model.basis.annulus import AnnulusBasis, polar_frame
from ringfisher.model.data.noise import PixelNoise
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.device import block_size
from ringfisher.model.response.linear import LinearResponse
from ringfisher.progress import progress

# Numbers in one block of J: small enough that its temporaries are reused, not paged in afresh.
BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Linearization:
    """All that the response to any deflection needs. Columns are whitened: multiplied by W."""

    bands: list[PixelNoise]  # whose pixels are listed one band after another
    image: Tensor  # [pixel]
    response: LinearResponse
    readout: Tensor  # sparse [pixel, cell of `response`]
    macro_columns: Tensor  # [pixel, parameter]
    parameters: list[str]
    extra_columns: Tensor  # [pixel, n]
    constant_source: Tensor  # [pixel, band] B 1

    @classmethod
    def joined(cls, cases: "list[Linearization]") -> "Linearization":
        """Bands that share the macro-model. Each but the first is free to be offset from it."""
        if len(cases) == 1:
            return cases[0]
        extra = [cases[0].extra_columns] + [
            torch.cat([c.extra_columns, c.offset_columns()], dim=1) for c in cases[1:]
        ]
        return cls(
            bands=[case.bands[0] for case in cases],
            image=torch.cat([case.image for case in cases]),
            response=LinearResponse.joined([case.response for case in cases]),
            readout=sparse.block_diagonal([case.readout for case in cases]),
            macro_columns=torch.cat([case.macro_columns for case in cases]),
            parameters=cases[0].parameters,
            extra_columns=torch.block_diag(*extra),
            constant_source=torch.block_diag(*(case.constant_source for case in cases)),
        )

    @property
    def detector(self) -> PixelGrid:
        """The first band's, on which maps are drawn."""
        return self.bands[0].detector

    @property
    def sigma(self) -> Tensor:
        """[pixel]."""
        return torch.cat([band.sigma for band in self.bands])

    def by_band(self, rows: Tensor) -> tuple[Tensor, ...]:
        """Each band's part of [pixel, ...]."""
        return tuple(rows.split([len(band.sigma) for band in self.bands]))

    def picture(self, data: Tensor) -> Tensor:
        """[..., y, x] of the first band, from [..., pixel]."""
        return self.detector.image(data[..., : len(self.bands[0].sigma)])

    def free_source(self, frees_constant: bool) -> Tensor:
        """[pixel, 0 or band] the image of a constant source, if the prior leaves that free."""
        return self.constant_source[:, : None if frees_constant else 0]

    def position_columns(self) -> Tensor:
        """[pixel, 2] the response to a uniform deflection along x and along y, per arcsec."""
        return self.readout @ self.response.sensitivity.sum(1)

    def offset_columns(self) -> Tensor:
        """[pixel, 2] the response to moving the lens and the source together, along x and y."""
        centres = [[axis in name for axis in ("x0", "y0")] for name in self.parameters]
        moved = self.macro_columns @ self.image.new_tensor(centres).reshape(-1, 2)
        return moved + self.position_columns()

    def nuisance(self, frees_constant: bool, frees_position: bool = False) -> Tensor:
        """M [pixel, n]: every column whose amplitude has a flat prior."""
        position = (
            [torch.block_diag(*self.by_band(self.position_columns()))] if frees_position else []
        )
        others = torch.cat([self.extra_columns, self.free_source(frees_constant), *position], dim=1)
        # Their units are arbitrary, and must not decide what counts as round-off among the rest.
        others = torch.nn.functional.normalize(others, dim=0, eps=1e-300)
        scale = float(self.macro_columns.norm()) or 1
        return torch.cat([self.macro_columns, scale * others], dim=1)

    def whiten(self, on_sky: Tensor) -> Tensor:
        """[cell, column] → [pixel, column]: through the PSF, and whitened."""
        return self._readout @ on_sky

    @cached_property
    def whitening(self) -> Tensor:
        """W, sparse [pixel, pixel], which whitens what the PSF has blurred already."""
        return sparse.block_diagonal([band.whitening for band in self.bands])

    def mode_blocks(self, basis: AnnulusBasis, modes: range | None = None) -> Iterator[Tensor]:
        """J [pixel, mode], a few consecutive modes at a time."""
        modes = range(len(basis)) if modes is None else modes
        response = ModeResponse(self.response, basis)
        step = block_size(max(256, BLOCK_VALUES // max(self.readout.shape)), self.image.device)
        for start in progress(range(0, len(modes), step), "modes"):
            yield self.whiten(response.columns(modes[start : start + step]))

    def mode_columns(self, basis: AnnulusBasis) -> Tensor:
        """All of J [pixel, mode]."""
        return torch.cat(list(self.mode_blocks(basis)), dim=1)

    @cached_property
    def _readout(self) -> Tensor:
        return sparse.for_products(self.readout)


class ModeResponse:
    """J_ia = −Σ_q w_q g_q · α_a(θ_q), with α_a = −2 k_a⁻² ∇φ_a.

    Columns come on request, since all of them together can take gigabytes.
    """

    def __init__(self, response: LinearResponse, basis: AnnulusBasis) -> None:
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
