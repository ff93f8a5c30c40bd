"""The whitened source Jacobian B = R · sky, kept as its two sparse factors."""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import torch
from torch import Tensor

from ringfisher import sparse


@dataclass(frozen=True)
class SourceJacobian:
    sky: Tensor  # sparse [cell, source pixel] the kernels' weights
    readout: Tensor  # sparse [pixel, cell] PSF and noise

    @property
    def size(self) -> int:
        """Source pixels along one side."""
        return isqrt(self.sky.shape[1])

    @cached_property
    def sky_transpose(self) -> Tensor:
        return sparse.transpose(self.sky)

    @cached_property
    def readout_transpose(self) -> Tensor:
        return sparse.transpose(self.readout)

    def apply(self, sources: Tensor) -> Tensor:
        """B s, [source pixel, column] → [pixel, column]."""
        return self.readout @ (self.sky @ sources)

    def adjoint(self, data: Tensor) -> Tensor:
        """Bᵀ d, [pixel, column] → [source pixel, column]."""
        return self.sky_transpose @ (self.readout_transpose @ data)

    @cached_property
    def degree(self) -> Tensor:
        """[source pixel] F 1, the row sums of F = BᵀB.

        A PSF with negative values could make D − F indefinite. Taking |PSF| here, and only here,
        keeps D − F a valid precision and changes nothing for any other PSF.
        """
        readout = sparse.with_values(self.readout, self.readout.values().abs())
        lit = readout @ (self.sky @ self.sky.values().new_ones(self.sky.shape[1]))
        return self.sky_transpose @ (sparse.transpose(readout) @ lit)

    def fisher_diagonal(self) -> Tensor:
        """[source pixel] F_pp = Σ_i B_ip²."""
        total = self.sky.values().new_zeros(self.sky.shape[1])
        # B itself fills in under a PSF, so it is formed a few rows at a time.
        rows = self.readout.shape[0]
        step = max(1, rows * rows // len(self.readout.values()))
        for start in range(0, rows, step):
            block = sparse.row_block(self.readout, start, start + step) @ self.sky
            total.index_add_(0, block.col_indices(), torch.square(block.values()))
        return total
