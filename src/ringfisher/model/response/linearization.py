"""One lens and one source grid, linearised about the fiducial model."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from ringfisher.model import sparse
from ringfisher.model.data.noise import PixelNoise
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response


@dataclass(frozen=True)
class Linearization:
    """All that the response to any deflection needs. Columns are whitened: multiplied by W."""

    lens: Lens
    bands: list[PixelNoise]  # whose pixels are listed one band after another
    image: Tensor  # [pixel]
    response: Response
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
        return replace(
            cases[0],
            bands=[case.bands[0] for case in cases],
            image=torch.cat([case.image for case in cases]),
            response=_joined([case.response for case in cases]),
            macro_columns=torch.cat([case.macro_columns for case in cases]),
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
        return self.response.whiten(self.response.sensitivity.sum(1))

    def offset_columns(self) -> Tensor:
        """[pixel, 2] the response to moving the lens and the source together, along x and y."""
        moved = self.macro_columns @ self.image.new_tensor(self.lens.translation)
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

    @cached_property
    def whitening(self) -> Tensor:
        """W, sparse [pixel, pixel], which whitens what the PSF has blurred already."""
        return sparse.block_diagonal([band.whitening for band in self.bands])


def _joined(parts: list[Response]) -> Response:
    """Those with fewer rays to a cell repeat some, which then carry no weight."""
    rays = max(part.theta.shape[1] for part in parts)
    index = torch.arange(rays, device=parts[0].theta.device)
    return Response(
        torch.cat([p.theta[:, index % p.theta.shape[1]] for p in parts]),
        torch.cat([pad(p.sensitivity, (0, 0, 0, rays - p.theta.shape[1])) for p in parts]),
        sparse.block_diagonal([p.instrument for p in parts if p.instrument is not None]),
    )
