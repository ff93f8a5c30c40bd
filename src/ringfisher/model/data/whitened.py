"""R = W · PSF, from the sky's cells to whitened data: of an image, or of a dirty image."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import binary_erosion
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import whitening

# The side, in pixels, of the tiles in which R is formed.
TILE = 14
# White noise that is added to a dirty image's, as a share of its variance. Without it, the fringes
# that no baseline measures would be known exactly.
NUGGET = 1e-6
BLOCK_PIXELS = 512
# Images in one Fourier transform. All of a large frame's at once would take gigabytes.
BLOCK_IMAGES = 32


class Data(ABC):
    frame: Frame
    device: torch.device
    read: np.ndarray  # [y, x] the pixels that are the data
    diagonal: Tensor  # of W, which is triangular

    @staticmethod
    def of(frame: Frame, device: torch.device) -> "Data":
        return (Visibilities if frame.interferometer else Image)(frame, device)

    @property
    def log_determinant(self) -> float:
        """ln det 2πN."""
        return len(self.diagonal) * math.log(math.tau) - 2 * float(self.diagonal.log().sum())

    def whitened(self, images: np.ndarray) -> Tensor:
        """W x [datum, n], from [n, y, x]."""
        return self._forward(self._tensor(images[:, self.read].T))

    def adjoint(self, cells: Cells, whitened: Tensor) -> Tensor:
        """Rᵀ d [cell, n], from [datum, n]."""
        if whitened.shape[1] > BLOCK_IMAGES:
            return torch.cat([self.adjoint(cells, b) for b in whitened.split(BLOCK_IMAGES, 1)], 1)
        images = np.zeros((whitened.shape[1], *self.read.shape))
        images[:, self.read] = self._backward(whitened).T.cpu().numpy()
        return cells.totals(self.frame.pulled(images, len(cells.label)))

    @abstractmethod
    def shown(self, residual: np.ndarray) -> np.ndarray:
        """[y, x] with a variance of 1 if it is noise; NaN where it was not fitted."""

    @abstractmethod
    def tiles(self, cells: Cells) -> Iterator[tuple[np.ndarray, Tensor]]:
        """All of Rᵀ, a few data at a time: the rising cells that they see, and [those, datum]."""

    @abstractmethod
    def _forward(self, pixels: Tensor) -> Tensor: ...

    @abstractmethod
    def _backward(self, whitened: Tensor) -> Tensor: ...

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=self.device)

    def _kernel(self, sky: np.ndarray, pixels: np.ndarray) -> Tensor:
        """[sky, pixel] the PSF from (layer, y, x) [sky, 3] to (y, x) [pixel, 2]."""
        psf = self.frame.psf.layers
        middle = np.array(psf.shape[1:]) // 2
        # With a dark margin that holds every lag, so that one difference finds each entry.
        longest = np.maximum(pixels.max(0) - sky[:, 1:].min(0), sky[:, 1:].max(0) - pixels.min(0))
        margin = (longest - middle).clip(min=0)
        padded = np.pad(psf, np.append(0, margin)[:, None])
        _, height, width = padded.shape
        origins = (sky * [1, -1, -1] + [0, *(middle + margin)]) @ [height * width, width, 1]
        lags = self._tensor(origins)[:, None] + self._tensor(pixels @ [width, 1])
        return self._tensor(padded).take(lags)


class Image(Data):
    def __init__(self, frame: Frame, device: torch.device) -> None:
        self.frame, self.read, self.device = frame, frame.usable, device
        mask, sigma = self._tensor(frame.usable), self._tensor(frame.sigma[frame.usable])
        self._matrix = w = whitening(mask, sigma, frame.correlation)
        self.diagonal = w.values()[w.crow_indices()[1:].long() - 1]

    def shown(self, residual: np.ndarray) -> np.ndarray:
        image = np.full(residual.shape, np.nan)
        image[self.read] = self.whitened(residual[None])[:, 0].cpu().numpy()
        return image

    def tiles(self, cells: Cells) -> Iterator[tuple[np.ndarray, Tensor]]:
        pixels, lit = np.argwhere(self.read), np.argwhere(cells.label >= 0)
        labels, rows_of_w = cells.label[cells.label >= 0], sparse.to_scipy(self._matrix)
        radius = np.array(self.frame.psf.layers.shape[1:]) // 2
        tiles = (pixels // max(TILE, radius.max())) @ [len(pixels), 1]
        for tile in np.unique(tiles):
            part = rows_of_w[np.flatnonzero(tiles == tile)]
            read = np.unique(part.indices)
            low, high = pixels[read].min(0) - radius, pixels[read].max(0) + radius
            near = np.flatnonzero(((lit[:, 1:] >= low) & (lit[:, 1:] <= high)).all(1))
            if len(near):
                index, cell = np.unique(labels[near], return_inverse=True)
                blur = self.diagonal.new_zeros(len(index), len(read))
                blur.index_add_(0, self._tensor(cell), self._kernel(lit[near], pixels[read]))
                w = sparse.from_scipy(part[:, read], self.device)
                yield index, sparse.times_wide(w, blur.T.contiguous()).T

    def _forward(self, pixels: Tensor) -> Tensor:
        return self._matrix @ pixels

    def _backward(self, whitened: Tensor) -> Tensor:
        return sparse.transpose(self._matrix) @ whitened


class Visibilities(Data):
    """A dirty image has no detail finer than two pixels, so every second pixel holds all of it.

    Their noise has the beam for its correlation, and W is the inverse of its Cholesky root.
    """

    def __init__(self, frame: Frame, device: torch.device) -> None:
        assert frame.interferometer
        self.frame, self.device, self._array = frame, device, frame.interferometer
        # Derivatives of an image are wrong at its edge.
        self._fitted = binary_erosion(frame.usable, iterations=2)
        self._fitted &= frame.distance() < self._array.radius
        self.read = self._fitted & (np.indices(frame.usable.shape) % 2 == 0).all(0)
        self._sigma, pixels = float(frame.sigma.max()), np.argwhere(self.read)
        blocks = np.array_split(np.argwhere(self.read[None]), len(pixels) // BLOCK_PIXELS + 1)
        correlation = torch.cat([self._kernel(block, pixels) for block in blocks])
        correlation /= frame.psf.on_pixels.max()
        correlation.diagonal().add_(NUGGET)
        self._root = torch.linalg.cholesky(correlation).mul_(self._sigma)
        self.diagonal = 1 / self._root.diagonal()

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

    def tiles(self, cells: Cells) -> Iterator[tuple[np.ndarray, Tensor]]:
        lit, pixels = cells.label >= 0, np.argwhere(self.read)
        sky, labels = np.argwhere(lit), self._tensor(cells.label[lit])
        gain = self._tensor(self._array.primary_beam[lit[0]])[:, None]
        blur = gain.new_zeros(len(cells.rays), len(pixels))
        for start in range(0, len(sky), BLOCK_PIXELS):
            part = slice(start, start + BLOCK_PIXELS)
            blur.index_add_(0, labels[part], gain[part] * self._kernel(sky[part], pixels))
        yield np.arange(len(blur)), self._forward(blur.T).T

    def _forward(self, pixels: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root, pixels, upper=False)

    def _backward(self, whitened: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root.T, whitened, upper=True)
