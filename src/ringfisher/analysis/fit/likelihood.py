"""The data's likelihood as a quadratic form in the lensed sky, with the lens's light marginalised.

    −2 ln L(x) = c − 2 yᵀx + xᵀG x,    G = Rᵀ (1 + ΛΛᵀ)⁻¹ R

x is the brightness of the sky's cells, R = W · PSF takes it to whitened data, and Λ holds the
light's whitened freedom. Once G is formed, no cost depends on the PSF, the noise or the pixels.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.fit.cells import Cells
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.gram import Gram
from ringfisher.model import sparse
from ringfisher.model.lens.noise import whitening

# The side, in pixels, of the tiles over which G is summed.
TILE = 20


@dataclass(frozen=True)
class Likelihood:
    sky: Cells
    gram: Gram  # G
    pull: Tensor  # y [cell]
    constant: float  # c

    @classmethod
    def of(cls, frame: Frame, light: "LightSolver", sky: Cells) -> "Likelihood":
        """`frame` holds the data less the light's model."""
        columns = torch.cat([light.whitened(frame.image)[:, None], light.columns], dim=1)
        gram, pulled = _products(frame, light.whitening, sky, columns)
        seen = torch.linalg.solve_triangular(light.root, pulled[:, 1:].T, upper=False)
        data = torch.linalg.solve_triangular(
            light.root, light.columns.T @ columns[:, :1], upper=False
        )[:, 0]
        diagonal = light.whitening.values()[light.whitening.crow_indices()[1:].long() - 1]
        volume = 2 * (light.root.diagonal().log().sum() - (diagonal / math.tau**0.5).log().sum())
        constant = columns[:, 0].square().sum() - data @ data + volume
        gram.addmm_(seen.T, seen, alpha=-1)
        return cls(sky, Gram.of(gram), pulled[:, 0] - data @ seen, float(constant))

    def on(self, kept: Tensor) -> "Likelihood":
        """With only the cells that are `kept` [cell]."""
        return Likelihood(self.sky.only(kept), self.gram.on(kept), self.pull[kept], self.constant)


class LightSolver:
    """The best amplitudes of the light's `freedom` [n, y, x], for any image on the frame."""

    def __init__(self, frame: Frame, freedom: np.ndarray, device: torch.device) -> None:
        self.usable, self.freedom = frame.usable, freedom
        mask, sigma = (
            torch.as_tensor(a, device=device) for a in (frame.usable, frame.sigma[frame.usable])
        )
        self.whitening = whitening(mask, sigma, frame.correlation)
        self.columns = self.whitening @ sigma.new_tensor(freedom[:, frame.usable].T.copy())
        precision = self.columns.T @ self.columns
        precision.diagonal().add_(1)
        self.root = torch.linalg.cholesky(precision)

    def whitened(self, image: np.ndarray) -> Tensor:
        """[pixel] from [y, x]."""
        return self.whitening @ self.root.new_tensor(image[self.usable])

    def best(self, image: np.ndarray) -> np.ndarray:
        """[y, x] the part of `image` that the light takes."""
        pull = self.columns.T @ self.whitened(image)
        amplitudes = torch.cholesky_solve(pull[:, None], self.root)[:, 0]
        return np.tensordot(amplitudes.cpu().numpy(), self.freedom, 1)

    def unabsorbed(self, whitened: Tensor) -> Tensor:
        """(1 + ΛΛᵀ)⁻¹ d, for d [pixel, n]."""
        return whitened - self.columns @ torch.cholesky_solve(self.columns.T @ whitened, self.root)

    def scatter(self, rng: np.random.Generator) -> np.ndarray:
        """[y, x] a draw of the light about its best."""
        noise = self.root.new_tensor(rng.standard_normal((len(self.root), 1)))
        amplitudes = torch.linalg.solve_triangular(self.root.T, noise, upper=True)[:, 0]
        return np.tensordot(amplitudes.cpu().numpy(), self.freedom, 1)

    def effective_parameters(self) -> float:
        return float((1 - torch.cholesky_inverse(self.root).diagonal()).sum())


def _products(frame: Frame, w: Tensor, cells: Cells, columns: Tensor) -> tuple[Tensor, Tensor]:
    """RᵀR and Rᵀ `columns`. A tile of pixels sees few cells, so its rows of R are held dense."""
    pixels, lit = np.argwhere(frame.usable), np.argwhere(cells.label >= 0)
    count, labels = len(cells.rays), cells.label[cells.label >= 0]
    reach, rows_of_w = np.array(frame.psf.shape) // 2, sparse.to_scipy(w)
    # With a dark border, for the lags beyond the kernel.
    kernel = columns.new_tensor(np.pad(frame.psf, 1))
    gram = columns.new_zeros(count, count)
    pulled = columns.new_zeros(count, columns.shape[1])
    tiles = (pixels // max(TILE, reach.max())) @ [len(pixels), 1]

    def tensor(array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=columns.device)

    for tile in np.unique(tiles):
        rows = np.flatnonzero(tiles == tile)
        part = rows_of_w[rows]
        read = np.unique(part.indices)
        low, high = pixels[read].min(0) - reach, pixels[read].max(0) + reach
        near = np.flatnonzero(((lit >= low) & (lit <= high)).all(1))
        if not len(near):
            continue
        y, x = (
            (tensor(pixels[read, i]) - tensor(lit[near, i])[:, None] + r + 1).clamp_(0, 2 * r + 2)
            for i, r in enumerate(reach.tolist())
        )
        index, cell = map(tensor, np.unique(labels[near], return_inverse=True))
        blur = columns.new_zeros(len(index), len(read))
        blur.index_add_(0, cell, kernel.take(y * kernel.shape[1] + x))
        readout = sparse.from_scipy(part[:, read], columns.device) @ blur.T.contiguous()
        places = (index[:, None] * count + index).flatten()
        gram.view(-1).index_add_(0, places, (readout.T @ readout).flatten())
        pulled.index_add_(0, index, readout.T @ columns[tensor(rows)])
    return gram, pulled
