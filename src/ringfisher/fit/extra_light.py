"""Images with free amplitudes, added to a likelihood that has been formed already."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame


def pull_on_sky(frame: Frame, light: LightSolver, sky: Cells, whitened: Tensor) -> Tensor:
    """y = Rᵀ (1 + ΛΛᵀ)⁻¹ d [cell, n], for whitened data d [pixel, n]."""
    images = frame.pull(light.readout.images(light.unabsorbed(whitened)))
    return torch.stack([sky.sums(image) for image in images], dim=1)


@dataclass(frozen=True)
class ExtraLight:
    """The blocks that images e add to G and y, with the lens's light marginalised."""

    coupling: Tensor  # [cell, n]
    gram: Tensor  # [n, n]
    pull: Tensor  # [n]

    @classmethod
    def of(cls, frame: Frame, light: LightSolver, sky: Cells, images: np.ndarray) -> "ExtraLight":
        """`images` are [n, y, x], and `frame` holds the data less the light's model."""
        whitened = light.readout.whitened(images)
        left = light.unabsorbed(whitened)
        coupling = pull_on_sky(frame, light, sky, whitened)
        return cls(coupling, whitened.T @ left, light.whitened(frame.image) @ left)

    def marginalised(self, likelihood: Likelihood) -> Likelihood:
        """With the prior N(0, 1) on each amplitude."""
        root = torch.linalg.cholesky(self.gram + torch.ones_like(self.pull).diag())
        blocks = torch.cat([self.pull[:, None], self.coupling.T], dim=1)
        data, seen = torch.linalg.solve_triangular(root, blocks, upper=False).tensor_split([1], 1)
        change = 2 * root.diagonal().log().sum() - data.square().sum()
        return Likelihood(
            likelihood.sky,
            likelihood.gram.less(seen),
            likelihood.pull - data[:, 0] @ seen,
            likelihood.constant + float(change),
        )

    def significance(self, fit: Evidence) -> Tensor:
        """[n] each image's best amplitude over its error, with the source free."""
        mimicked = fit.mapping.matrices[0] @ fit.source_for(self.coupling)
        information = self.gram.diagonal() - (self.coupling * mimicked).sum(0)
        return (self.pull - fit.sky @ self.coupling) / information.sqrt()
