"""One lens and one source grid, linearised about the fiducial model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ringfisher import sparse
from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.lens.detector import PixelGrid
from ringfisher.progress import progress
from ringfisher.response.linear import LinearResponse
from ringfisher.response.modes import ModeResponse

# Numbers in one block of J: small enough that its temporaries are reused, not paged in afresh.
BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Linearization:
    """All that the response to any deflection needs. Columns are whitened: in units of σ."""

    detector: PixelGrid
    image: Tensor  # [pixel]
    sigma: Tensor  # [pixel]
    response: LinearResponse
    readout: Tensor  # sparse [pixel, cell of `response`]
    macro_columns: Tensor  # [pixel, parameter]
    parameters: list[str]
    extra_columns: Tensor  # [pixel, n]
    constant_source: Tensor  # [pixel, 1] B 1

    def free_source(self, frees_constant: bool) -> Tensor:
        """[pixel, 0 or 1] the image of a constant source, if the prior leaves that free."""
        return self.constant_source[:, : int(frees_constant)]

    def nuisance(self, frees_constant: bool) -> Tensor:
        """M [pixel, n]: every column whose amplitude has a flat prior."""
        others = torch.cat([self.extra_columns, self.free_source(frees_constant)], dim=1)
        # Their units are arbitrary, and must not decide what counts as round-off among the rest.
        others = torch.nn.functional.normalize(others, dim=0, eps=1e-300)
        scale = float(self.macro_columns.norm()) or 1
        return torch.cat([self.macro_columns, scale * others], dim=1)

    def whiten(self, on_sky: Tensor) -> Tensor:
        """[cell, column] → [pixel, column]: through the PSF, and divided by the noise."""
        return self._readout @ on_sky

    def mode_blocks(self, basis: AnnulusBasis, modes: range | None = None) -> Iterator[Tensor]:
        """J [pixel, mode], a few consecutive modes at a time."""
        modes = range(len(basis)) if modes is None else modes
        response = ModeResponse(self.response, basis)
        step = max(256, BLOCK_VALUES // max(self.readout.shape))
        for start in progress(range(0, len(modes), step), "modes"):
            yield self.whiten(response.columns(modes[start : start + step]))

    def mode_columns(self, basis: AnnulusBasis) -> Tensor:
        """All of J [pixel, mode]."""
        return torch.cat(list(self.mode_blocks(basis)), dim=1)

    @cached_property
    def _readout(self) -> Tensor:
        return sparse.for_products(self.readout)
