"""The data's likelihood as a quadratic form in the lensed sky, with unlensed light marginalised.

    −2 ln L(x) = c − 2 yᵀx + xᵀG x,    G = Rᵀ (1 + ΛΛᵀ)⁻¹ R

x is the brightness of the sky's cells, R = W · PSF takes it to whitened data, and Λ holds the
whitened images of that light. Once G is formed, no cost depends on the PSF or the noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.base import White
from ringfisher.fisher.solvers.gram import Gram
from ringfisher.model.caches import knowing
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.whitened import Data
from ringfisher.model.light.unlensed import Unlensed


class LightSolver(Projector):
    """(1 + ΛΛᵀ)⁻¹, and the best of the `light` for any image.

    It keeps neither Λ nor its images: on a wide frame each takes a gigabyte, and is seldom read.
    """

    def __init__(self, data: Data, light: list[Unlensed]) -> None:
        self.data, self.light = data, light
        columns, self.sizes = self._whitened()
        super().__init__(White(data.diagonal), columns, flat=False)
        del self.columns

    @cached_property
    def columns(self) -> Tensor:  # type: ignore[override]
        return self._whitened()[0]

    @property
    def like(self) -> Tensor:
        return self.data.diagonal

    def images(self, amplitudes: Tensor) -> np.ndarray:
        """[image, y, x] from [n, image]."""
        parts = zip(self.light, amplitudes.split(self.sizes), strict=True)
        drawn = (np.tensordot(a.T.cpu().numpy(), p.images(self.data.frame), 1) for p, a in parts)
        return np.asarray(sum(drawn))

    def best(self, image: np.ndarray) -> np.ndarray:
        """[y, x] the part of `image` that the light takes."""
        return np.asarray(self.images(self.amplitudes(self.data.whitened(image[None])))[0])

    def _whitened(self) -> tuple[Tensor, list[int]]:
        parts = [self.data.whitened(part.images(self.data.frame)) for part in self.light]
        return torch.cat(parts, dim=1), [part.shape[1] for part in parts]


@dataclass(frozen=True)
class Likelihood:
    frame: Frame  # the data less the galaxy's Gaussians, with the fit's pixels and noise
    light: list[Unlensed]
    cells: Cells

    @cached_property
    def data(self) -> Data:
        return Data.of(self.frame, self.cells.rays.device)

    @cached_property
    def solver(self) -> LightSolver:
        return LightSolver(self.data, self.light)

    @cached_property
    def gram(self) -> Gram:
        """G."""
        taken = self.data.adjoint(self.cells, self.solver.taken)
        return Gram.of(self.data.tiles(self.cells), taken.contiguous())

    @cached_property
    def pull(self) -> Tensor:
        """y [cell]."""
        return self.pull_of(self.data.whitened(self.frame.image[None]))[:, 0]

    @cached_property
    def log_determinant(self) -> Tensor:
        """ln det 2πC, for the covariance of the noise and this light."""
        return self.solver.log_determinant() + self.data.log_determinant

    @cached_property
    def chi2(self) -> Tensor:
        """Of a dark sky."""
        return self.solver.quadratic(self.data.whitened(self.frame.image[None]))[0]

    def pull_of(self, whitened: Tensor) -> Tensor:
        """y [cell, n], for other data [datum, n]."""
        return self.data.adjoint(self.cells, self.solver @ whitened)

    def on(self, kept: Tensor) -> "Likelihood":
        """With only the cells that are `kept` [cell]."""
        fewer = replace(self, cells=self.cells.only(kept))
        same = {name: getattr(self, name) for name in ("data", "chi2", "log_determinant")}
        return knowing(fewer, gram=self.gram.on(kept), pull=self.pull[kept], **same)

    def with_rays(self, count: int) -> "Likelihood":
        """With so many along a cell's side, which changes none of its matrices."""
        names = "data", "gram", "pull", "chi2", "log_determinant"
        more = replace(self, cells=self.cells.with_rays(count))
        return knowing(more, **{name: getattr(self, name) for name in names})

    def with_light(self, more: list[Unlensed]) -> "Likelihood":
        """By an update, which spares the light that it has already."""
        columns = torch.cat([self.data.whitened(part.images(self.frame)) for part in more], dim=1)
        added = Projector(self.solver, columns, flat=False)
        taken = self.data.adjoint(self.cells, added.taken).contiguous()
        scores = added.taken.T @ self.data.whitened(self.frame.image[None])[:, 0]
        return knowing(
            replace(self, light=[*self.light, *more]),
            data=self.data,
            gram=self.gram.less(taken),
            pull=self.pull - taken @ scores,
            chi2=self.chi2 - scores @ scores,
            log_determinant=self.log_determinant - 2 * added.log_volume,
        )
