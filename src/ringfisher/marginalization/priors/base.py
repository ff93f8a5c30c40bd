"""A source prior, and its image in data space.

Every prior here has the precision λ (S⁻¹ − γ F), where F = BᵀB for the whitened source
Jacobian B, and γ is 1 for the Fisher Graph Laplacian and 0 for the rest. With K = B S Bᵀ, the
part of a response that the source cannot absorb is

    Q = 1 − B (F + precision)⁻¹ Bᵀ = λ (1 − γK) [λ + (1 − γλ) K]⁻¹.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ringfisher import sparse
from ringfisher.progress import progress
from ringfisher.response.source_jacobian import SourceJacobian

# Numbers held at once in a block of source-sized or sky-sized columns.
BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Coupling:
    matrix: Tensor  # K [pixel, pixel], sparse or dense
    gamma: int
    frees_constant: bool = False  # whether a constant source, which S omits, has a flat prior

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def slope(self, strength: float) -> float:
        """The factor of K in C = λ + (1 − γλ) K, the matrix that solvers invert."""
        return 1 - self.gamma * strength


@dataclass(frozen=True)
class Prior(ABC):
    gamma: ClassVar[int] = 0
    frees_constant: ClassVar[bool] = False
    jacobian: SourceJacobian

    @abstractmethod
    def covariance(self, vectors: Tensor) -> Tensor:
        """S v, for v [source pixel, column]."""

    def coupling(self) -> Coupling:
        jacobian = self.jacobian
        matrix = _read_out(
            lambda cells: jacobian.sky @ self.covariance(jacobian.sky_transpose @ cells),
            jacobian.readout,
            jacobian.size**2,
        )
        return Coupling(matrix, self.gamma, self.frees_constant)


class DiagonalPrior(Prior):
    """A diagonal S, for which K is sparse unless a PSF fills it in."""

    @abstractmethod
    def variance(self) -> Tensor:
        """[source pixel] the diagonal of S."""

    def covariance(self, vectors: Tensor) -> Tensor:
        return self.variance()[:, None] * vectors

    def coupling(self) -> Coupling:
        jacobian = self.jacobian
        sky, readout = jacobian.sky, jacobian.readout
        scaled = sky.values() * self.variance().index_select(0, sky.col_indices())
        on_sky = sparse.with_values(sky, scaled) @ jacobian.sky_transpose
        if len(readout.values()) == readout.shape[0]:
            return Coupling(readout @ on_sky @ jacobian.readout_transpose, self.gamma)
        return Coupling(_read_out(on_sky.matmul, readout), self.gamma)


def _read_out(on_sky: Callable[[Tensor], Tensor], readout: Tensor, inner: int = 0) -> Tensor:
    """R X Rᵀ, dense, for a symmetric X given by its product with columns [cell, column].

    `inner` is the height of the columns that this product holds on its way.
    """
    pixels = readout.shape[0]
    step = max(4, BLOCK_VALUES // max(inner, *readout.shape))
    matrix = readout.values().new_empty(pixels, pixels)
    for start in progress(range(0, pixels, step), "coupling"):
        cells = sparse.row_block(readout, start, start + step).to_dense().T.contiguous()
        block = sparse.row_block(readout, start, pixels) @ on_sky(cells)
        matrix[start:, start : start + step] = block
        matrix[start : start + step, start:] = block.T
    return matrix
