"""The data's likelihood as a quadratic form in the lensed sky, with the lens's light marginalised.

    −2 ln L(x) = c − 2 yᵀx + xᵀG x,    G = Rᵀ (1 + ΛΛᵀ)⁻¹ R

x is the brightness of the sky's cells, R = W · PSF takes it to whitened data, and Λ holds the
light's whitened freedom. Once G is formed, no cost depends on the PSF, the noise or the pixels.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.gram import Gram
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.whitened import gaussian_volume, readout_of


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
        gram, pulled = light.readout.products(sky, columns)
        seen = torch.linalg.solve_triangular(light.root, pulled[:, 1:].T, upper=False)
        data = torch.linalg.solve_triangular(
            light.root, light.columns.T @ columns[:, :1], upper=False
        )[:, 0]
        volume = 2 * light.root.diagonal().log().sum() + gaussian_volume(light.readout)
        constant = columns[:, 0].square().sum() - data @ data + volume
        gram.addmm_(seen.T, seen, alpha=-1)
        return cls(sky, Gram.of(gram), pulled[:, 0] - data @ seen, float(constant))

    def on(self, kept: Tensor) -> "Likelihood":
        """With only the cells that are `kept` [cell]."""
        return Likelihood(self.sky.only(kept), self.gram.on(kept), self.pull[kept], self.constant)


class LightSolver:
    """The best amplitudes of the light's `freedom` [n, y, x], for any image on the frame."""

    def __init__(self, frame: Frame, freedom: np.ndarray, device: torch.device) -> None:
        self.readout, self.freedom = readout_of(frame, device), freedom
        self.columns = self.readout.whitened(freedom)
        precision = self.columns.T @ self.columns
        precision.diagonal().add_(1)
        self.root = torch.linalg.cholesky(precision)

    def whitened(self, image: np.ndarray) -> Tensor:
        """[pixel] from [y, x]."""
        return self.readout.whitened(image[None])[:, 0]

    def amplitudes(self, image: np.ndarray) -> np.ndarray:
        """[n] the best for `image` [y, x]."""
        pull = self.columns.T @ self.whitened(image)
        return torch.cholesky_solve(pull[:, None], self.root)[:, 0].cpu().numpy()

    def best(self, image: np.ndarray) -> np.ndarray:
        """[y, x] the part of `image` that the light takes."""
        return np.tensordot(self.amplitudes(image), self.freedom, 1)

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
