"""Gaussian priors on the source, and their image in data space.

Every prior here has the precision λ (S⁻¹ − γ F), where F = BᵀB for the whitened source
Jacobian B, and γ is 1 for the Fisher Graph Laplacian and 0 for the rest. With K = B S Bᵀ, the
part of a response that the source cannot absorb is

    Q = 1 − B (F + precision)⁻¹ Bᵀ = λ (1 − γK) [λ + (1 − γλ) K]⁻¹.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from ringfisher.io.settings.marginalization import PriorShape
from ringfisher.model import sparse
from ringfisher.model.device import block_size
from ringfisher.model.light.matern import matern
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.source_jacobian import SourceJacobian
from ringfisher.progress import progress

# Numbers held at once in a block of source-sized or sky-sized columns.
BLOCK_VALUES = 2**21
# Source pixels transformed at once: few enough to stay in cache.
FFT_VALUES = 2**15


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
        matrix = _in_data_space(
            lambda cells: jacobian.sky @ self.covariance(jacobian.sky_transpose @ cells),
            jacobian.instrument,
            jacobian.size**2,
        )
        return Coupling(matrix, self.gamma, self.frees_constant)


class DiagonalPrior(Prior):
    """A diagonal S, for which K is sparse unless a PSF or correlated noise fills it in."""

    @abstractmethod
    def variance(self) -> Tensor:
        """[source pixel] the diagonal of S."""

    def covariance(self, vectors: Tensor) -> Tensor:
        return self.variance()[:, None] * vectors

    def coupling(self) -> Coupling:
        jacobian = self.jacobian
        sky, instrument = jacobian.sky, jacobian.instrument
        scaled = sky.values() * self.variance().index_select(0, sky.col_indices())
        on_sky = sparse.product(sparse.with_values(sky, scaled), jacobian.sky_transpose)
        if len(instrument.values()) == instrument.shape[0]:
            matrix = sparse.product(
                sparse.product(instrument, on_sky), jacobian.instrument_transpose
            )
            return Coupling(matrix, self.gamma)
        return Coupling(_in_data_space(on_sky.matmul, instrument), self.gamma)


def _in_data_space(
    on_sky: Callable[[Tensor], Tensor], instrument: Tensor, inner: int = 0
) -> Tensor:
    """R X Rᵀ, dense, for a symmetric X given by its product with columns [cell, column].

    `inner` is the height of the columns that this product holds on its way.
    """
    pixels = instrument.shape[0]
    step = block_size(max(4, BLOCK_VALUES // max(inner, *instrument.shape)), instrument.device)
    matrix = instrument.values().new_empty(pixels, pixels)
    dense = sparse.for_products(instrument)
    for start in progress(range(0, pixels, step), "coupling"):
        cells = sparse.row_block(instrument, start, start + step).to_dense().T.contiguous()
        rows = sparse.row_block(instrument, start, pixels) if dense is instrument else dense[start:]
        block = rows @ on_sky(cells)
        matrix[start:, start : start + step] = block
        matrix[start : start + step, start:] = block.T
    return matrix


class FisherGraphLaplacian(DiagonalPrior):
    """Precision λ (D − F), with the degree D = diag(F 1).

    S = D⁻¹, so K = B D⁻¹ Bᵀ has its eigenvalues in [0, 1]. Unseen source pixels drop out.
    """

    gamma = 1

    def variance(self) -> Tensor:
        degree = self.jacobian.degree
        return torch.where(degree > 0, 1 / degree, 0)


class Tikhonov(DiagonalPrior):
    """The penalty λ ⟨s²⟩, the mean over the source grid, which suits any resolution."""

    def variance(self) -> Tensor:
        pixels, like = self.jacobian.size**2, self.jacobian.sky
        return torch.full((pixels,), pixels, dtype=like.dtype, device=like.device)


class StationaryPrior(Prior):
    """A covariance that is a convolution, applied by FFT on a grid twice the source's size."""

    @abstractmethod
    def spectrum(self) -> Tensor:
        """[2N, N + 1] eigenvalues of the convolution, laid out as `rfft2` has them."""

    def extend(self, images: Tensor) -> Tensor:
        """[..., N, N] continued over the larger grid; what this leaves out is zero."""
        return images

    def covariance(self, vectors: Tensor) -> Tensor:
        n = self.jacobian.size
        images = vectors.T.contiguous().reshape(-1, n, n)
        blocks = [
            self._convolve(block)
            for block in images.split(max(1, block_size(FFT_VALUES, images.device) // n**2))
        ]
        return torch.cat(blocks).reshape(-1, n * n).T.contiguous()

    def _convolve(self, images: Tensor) -> Tensor:
        n = self.jacobian.size
        spectrum = torch.fft.rfft2(self.extend(images), s=(2 * n, 2 * n))
        torch.view_as_real(spectrum).mul_(self._spectrum[..., None])
        return torch.fft.irfft2(spectrum, s=(2 * n, 2 * n))[:, :n, :n]

    @cached_property
    def _spectrum(self) -> Tensor:
        return self.spectrum()


class Gradient(StationaryPrior):
    """The penalty λ Σ (s_p − s_q)² over neighbours, or λ ∫ |∇s|².

    S = L⁺ for the grid's Laplacian L. Mirroring the source gives L its free edges.
    """

    frees_constant = True

    def extend(self, images: Tensor) -> Tensor:
        images = torch.cat([images, images.flip(-1)], dim=-1)
        return torch.cat([images, images.flip(-2)], dim=-2)

    def spectrum(self) -> Tensor:
        n, like = self.jacobian.size, self.jacobian.sky
        index = torch.arange(2 * n, dtype=like.dtype, device=like.device)
        along_axis = 4 * torch.sin(torch.pi * index / (2 * n)) ** 2
        laplacian = along_axis[:, None] + along_axis[: n + 1]
        return torch.where(laplacian > 0, 1 / laplacian, 0)


class Curvature(Gradient):
    """The penalty λ N² ‖L s‖², or λ ∫ (∇²s)² on a field of unit width."""

    def spectrum(self) -> Tensor:
        return (super().spectrum() / self.jacobian.size) ** 2


@dataclass(frozen=True)
class Matern(StationaryPrior):
    """Of variance 1/λ."""

    length: float  # ℓ, in source pixels
    smoothness: float  # ν

    def spectrum(self) -> Tensor:
        n, like = self.jacobian.size, self.jacobian.sky
        lag = torch.arange(n + 1, dtype=like.dtype, device=like.device)
        quadrant = matern(torch.hypot(lag[:, None], lag) / self.length, self.smoothness)
        wrapped = torch.cat([lag, lag[1:-1].flip(0)]).long()
        return torch.fft.rfft2(quadrant[wrapped][:, wrapped]).real


def source_prior(shape: PriorShape, grid: SourceGrid, jacobian: SourceJacobian) -> Prior:
    match shape.kind:
        case "fgl":
            return FisherGraphLaplacian(jacobian)
        case "tikhonov":
            return Tikhonov(jacobian)
        case "gradient":
            return Gradient(jacobian)
        case "curvature":
            return Curvature(jacobian)
        case "matern":
            return Matern(jacobian, shape.length / grid.pixel_scale, shape.smoothness)
