"""Products with the whitened source Jacobian B = R · sky: by its sparse factors, or by autodiff."""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import torch
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.device import block_size
from ringfisher.model.response.simulator import Simulator

# Multiplications, on average, in one block of a product of sparse matrices.
BLOCK_TERMS = 2**21


@dataclass(frozen=True)
class SourceJacobian:
    sky: Tensor  # sparse [cell, source pixel] the kernels' weights
    instrument: Tensor  # sparse [pixel, cell] PSF and noise

    @property
    def size(self) -> int:
        """Source pixels along one side."""
        return isqrt(self.sky.shape[1])

    @cached_property
    def sky_transpose(self) -> Tensor:
        return sparse.transpose(self.sky)

    @cached_property
    def instrument_transpose(self) -> Tensor:
        return sparse.transpose(self.instrument)

    def apply(self, sources: Tensor) -> Tensor:
        """B s, [source pixel, column] → [pixel, column]."""
        return self.instrument @ (self.sky @ sources)

    def adjoint(self, data: Tensor) -> Tensor:
        """Bᵀ d, [pixel, column] → [source pixel, column]."""
        return self.sky_transpose @ (self.instrument_transpose @ data)

    @cached_property
    def degree(self) -> Tensor:
        """[source pixel] F 1, the row sums of F = BᵀB.

        Negative entries of R, from the PSF or from whitening correlated noise, could make D − F
        indefinite. With |R| here, and only here, D_p ≥ Σ_q |F_pq|, so D − F is diagonally dominant
        and a valid precision. Nothing changes for an R without such entries.
        """
        instrument = sparse.with_values(self.instrument, self.instrument.values().abs())
        lit = instrument @ (self.sky @ self.sky.values().new_ones(self.sky.shape[1]))
        return self.sky_transpose @ (sparse.transpose(instrument) @ lit)

    def fisher_diagonal(self) -> Tensor:
        """[source pixel] F_pp = Σ_i B_ip²."""
        sky, instrument = self.sky_transpose, self.instrument_transpose
        ones = sky.values().new_ones(instrument.shape[1])
        # Bᵀ fills in under a PSF, so it is formed a few rows at a time.
        terms = len(sky.values()) * len(instrument.values()) // instrument.shape[0]
        step = max(1, sky.shape[0] // (1 + terms // block_size(BLOCK_TERMS, sky.device)))
        sums = []
        if (
            dense := sparse.for_products(instrument)
        ) is not instrument:  # as an interferometer's is
            step = max(1, block_size(BLOCK_TERMS, sky.device) // len(ones))
            blocks = (sparse.row_block(sky, i, i + step) for i in range(0, sky.shape[0], step))
            return torch.cat([(block @ dense).square().sum(1) for block in blocks])
        for start in range(0, sky.shape[0], step):
            block = sparse.product(sparse.row_block(sky, start, start + step), instrument)
            sums.append(sparse.with_values(block, block.values().square()) @ ones)
        return torch.cat(sums)


class AutodiffJacobian:
    """The matrix-free twin of `SourceJacobian`, by JVP and VJP of the simulator."""

    def __init__(self, simulator: Simulator, source: Tensor, instrument: Tensor) -> None:
        render = simulator.renderer(simulator.rays.beta)
        self._source = source.flatten()
        self._render = lambda flat: render(flat.reshape(source.shape))
        self._pull_back = torch.func.vjp(self._render, self._source)[1]
        self._instrument = instrument
        self._instrument_transpose = sparse.transpose(instrument)

    def apply(self, sources: Tensor) -> Tensor:
        return self._instrument @ self._jvp(sources)

    def adjoint(self, data: Tensor) -> Tensor:
        return self._vjp(self._instrument_transpose @ data)

    @cached_property
    def degree(self) -> Tensor:
        instrument = sparse.with_values(self._instrument, self._instrument.values().abs())
        lit = instrument @ self._jvp(torch.ones_like(self._source)[:, None])
        return self._vjp(sparse.transpose(instrument) @ lit)[:, 0]

    # Column by column: each pass holds a number for every kernel entry, and batching them
    # multiplies that memory without making a pass any cheaper.
    def _jvp(self, sources: Tensor) -> Tensor:
        passes = (torch.func.jvp(self._render, (self._source,), (v,))[1] for v in sources.T)
        return torch.stack(list(passes), dim=1)

    def _vjp(self, sky: Tensor) -> Tensor:
        return torch.stack([self._pull_back(column)[0] for column in sky.T], dim=1)
