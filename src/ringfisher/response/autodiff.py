"""Products with the source Jacobian by JVP and VJP of the simulator, with no matrix formed."""

from functools import cached_property

import torch
from torch import Tensor

from ringfisher import sparse
from ringfisher.response.simulator import Simulator


class AutodiffJacobian:
    """The matrix-free twin of `SourceJacobian`."""

    def __init__(self, simulator: Simulator, source: Tensor, readout: Tensor) -> None:
        render = simulator.renderer(simulator.rays.beta)
        self._source = source.flatten()
        self._render = lambda flat: render(flat.reshape(source.shape))
        self._pull_back = torch.func.vjp(self._render, self._source)[1]
        self._readout = readout
        self._readout_transpose = sparse.transpose(readout)

    def apply(self, sources: Tensor) -> Tensor:
        return self._readout @ self._jvp(sources)

    def adjoint(self, data: Tensor) -> Tensor:
        return self._vjp(self._readout_transpose @ data)

    @cached_property
    def degree(self) -> Tensor:
        readout = sparse.with_values(self._readout, self._readout.values().abs())
        lit = readout @ self._jvp(torch.ones_like(self._source)[:, None])
        return self._vjp(sparse.transpose(readout) @ lit)[:, 0]

    # Column by column: each pass holds a number for every kernel entry, and batching them
    # multiplies that memory without making a pass any cheaper.
    def _jvp(self, sources: Tensor) -> Tensor:
        passes = (torch.func.jvp(self._render, (self._source,), (v,))[1] for v in sources.T)
        return torch.stack(list(passes), dim=1)

    def _vjp(self, sky: Tensor) -> Tensor:
        return torch.stack([self._pull_back(column)[0] for column in sky.T], dim=1)
