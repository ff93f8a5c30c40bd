"""R = W · PSF, from the sky's cells to whitened data: of an image, or of a dirty image."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import binary_erosion
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import whitening

# The side, in pixels, of the tiles over which G is summed.
TILE = 20
# White noise that is added to a dirty image's, as a share of its variance. Without it, the fringes
# that no baseline measures would be known exactly.
NUGGET = 1e-6
BLOCK_PIXELS = 512


class Readout(ABC):
    frame: Frame
    read: np.ndarray  # [y, x] the pixels that are the data
    device: torch.device
    log_determinant: float  # of W

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=self.device)

    def whitened(self, images: np.ndarray) -> Tensor:
        """W x [datum, n], from [n, y, x]."""
        return self._forward(self.tensor(images[:, self.read].T))

    def images(self, whitened: Tensor) -> np.ndarray:
        """Wᵀ d [n, y, x], from [datum, n]."""
        images = np.zeros((whitened.shape[1], *self.read.shape))
        images[:, self.read] = self._backward(whitened).T.cpu().numpy()
        return images

    @abstractmethod
    def shown(self, residual: np.ndarray) -> np.ndarray:
        """[y, x] with a variance of 1 if it is noise; NaN where it was not fitted."""

    @abstractmethod
    def products(self, cells: Cells, columns: Tensor) -> tuple[Tensor, Tensor]:
        """RᵀR and Rᵀ `columns`."""

    @abstractmethod
    def _forward(self, pixels: Tensor) -> Tensor: ...

    @abstractmethod
    def _backward(self, whitened: Tensor) -> Tensor: ...

    def _kernel(self, rows: np.ndarray, columns: np.ndarray) -> Tensor:
        """[row, column] the PSF from the pixels `rows` [n, 2] to `columns`; 0 beyond its edge."""
        psf = self.frame.psf
        y, x = (
            (self.tensor(columns[:, i]) - self.tensor(rows[:, i])[:, None] + n // 2 + 1).clamp_(
                0, n + 1
            )
            for i, n in enumerate(psf.shape)
        )
        return self.tensor(np.pad(psf, 1)).take(y * (psf.shape[1] + 2) + x)


def readout_of(frame: Frame, device: torch.device) -> Readout:
    return (DirtyReadout if frame.interferometer else PixelReadout)(frame, device)


class PixelReadout(Readout):
    def __init__(self, frame: Frame, device: torch.device) -> None:
        self.frame, self.read, self.device = frame, frame.usable, device
        mask, sigma = self.tensor(frame.usable), self.tensor(frame.sigma[frame.usable])
        self._matrix = w = whitening(mask, sigma, frame.correlation)
        self.log_determinant = float(w.values()[w.crow_indices()[1:].long() - 1].log().sum())

    def shown(self, residual: np.ndarray) -> np.ndarray:
        image = np.full(residual.shape, np.nan)
        image[self.read] = self.whitened(residual[None])[:, 0].cpu().numpy()
        return image

    def products(self, cells: Cells, columns: Tensor) -> tuple[Tensor, Tensor]:
        """A tile of pixels sees few cells, so its rows of R are held dense."""
        pixels, lit = np.argwhere(self.read), np.argwhere(cells.label >= 0)
        count, labels = len(cells.rays), cells.label[cells.label >= 0]
        reach, rows_of_w = np.array(self.frame.psf.shape) // 2, sparse.to_scipy(self._matrix)
        gram = columns.new_zeros(count, count)
        pulled = columns.new_zeros(count, columns.shape[1])
        tiles = (pixels // max(TILE, reach.max())) @ [len(pixels), 1]
        for tile in np.unique(tiles):
            rows = np.flatnonzero(tiles == tile)
            part = rows_of_w[rows]
            read = np.unique(part.indices)
            low, high = pixels[read].min(0) - reach, pixels[read].max(0) + reach
            near = np.flatnonzero(((lit >= low) & (lit <= high)).all(1))
            if not len(near):
                continue
            index, cell = map(self.tensor, np.unique(labels[near], return_inverse=True))
            blur = columns.new_zeros(len(index), len(read))
            blur.index_add_(0, cell, self._kernel(lit[near], pixels[read]))
            readout = sparse.from_scipy(part[:, read], self.device) @ blur.T.contiguous()
            places = (index[:, None] * count + index).flatten()
            gram.view(-1).index_add_(0, places, (readout.T @ readout).flatten())
            pulled.index_add_(0, index, readout.T @ columns[self.tensor(rows)])
        return gram, pulled

    def _forward(self, pixels: Tensor) -> Tensor:
        return self._matrix @ pixels

    def _backward(self, whitened: Tensor) -> Tensor:
        return sparse.transpose(self._matrix) @ whitened


class DirtyReadout(Readout):
    """A dirty image has no detail finer than two pixels, so every second pixel holds all of it.

    Their noise has the beam for its correlation, and W is the inverse of its Cholesky root.
    """

    def __init__(self, frame: Frame, device: torch.device) -> None:
        assert frame.interferometer
        self.frame, self.device, self._array = frame, device, frame.interferometer
        # Derivatives of an image are wrong at its edge.
        self._fitted = binary_erosion(frame.usable, iterations=2)
        self._fitted &= frame.distance() < self._array.reach
        self.read = self._fitted & (np.indices(frame.usable.shape) % 2 == 0).all(0)
        self._sigma, pixels = float(frame.sigma.max()), np.argwhere(self.read)
        blocks = np.array_split(pixels, len(pixels) // BLOCK_PIXELS + 1)
        correlation = torch.cat([self._kernel(block, pixels) for block in blocks]) / frame.psf.max()
        correlation.diagonal().add_(NUGGET)
        self._root = torch.linalg.cholesky(correlation).mul_(self._sigma)
        self.log_determinant = -float(self._root.diagonal().log().sum())

    @cached_property
    def freedom(self) -> float:
        """The number of its data that any baseline measures."""
        precision = torch.cholesky_inverse(self._root).diagonal().sum()
        return len(self._root) - NUGGET * self._sigma**2 * float(precision)

    def scatter(self) -> tuple[float, float]:
        """The χ² of the visibilities that no sky on the frame explains, and its degrees of freedom.

        It is by the stated weights, and needs no model of the lens.
        """
        array, explained = self._array, self.whitened(self.frame.image[None]).square().sum()
        chi2 = array.chi2 - float(explained) * (self._sigma / array.stated_sigma) ** 2
        return chi2, 2 * array.count - self.freedom

    def shown(self, residual: np.ndarray) -> np.ndarray:
        return np.where(self._fitted, residual / self._sigma, np.nan)

    def products(self, cells: Cells, columns: Tensor) -> tuple[Tensor, Tensor]:
        lit, pixels = cells.label >= 0, np.argwhere(self.read)
        sky, labels = np.argwhere(lit), self.tensor(cells.label[lit])
        gain = self.tensor(self._array.primary_beam[lit])[:, None]
        blur = columns.new_zeros(len(cells.rays), len(pixels))
        for start in range(0, len(sky), BLOCK_PIXELS):
            part = slice(start, start + BLOCK_PIXELS)
            blur.index_add_(0, labels[part], gain[part] * self._kernel(sky[part], pixels))
        readout = self._forward(blur.T)
        return readout.T @ readout, readout.T @ columns

    def _forward(self, pixels: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root, pixels, upper=False)

    def _backward(self, whitened: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root.T, whitened, upper=True)


def gaussian_volume(readout: Readout) -> float:
    """ln det 2πN."""
    return int(readout.read.sum()) * math.log(math.tau) - 2 * readout.log_determinant
