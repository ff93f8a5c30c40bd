"""The pixels on which a sketch is drawn, as vectors, with the galaxy's light marginalised."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fit.start.binned import Binned
from ringfisher.model.data.noise import white
from ringfisher.model.data.whitened import Data

# A few blobs cannot draw the arcs to better than this share.
ROUGHNESS = 0.2
# A direction of which the galaxy's light takes less than this share is left whole.
NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Canvas:
    image: Binned
    weights: np.ndarray  # [pixel] 1/σ, or 0 where it is masked
    data: np.ndarray  # [pixel] in σ
    taken: np.ndarray  # U [pixel, n], for Q = 1 − UUᵀ

    @classmethod
    def of(cls, image: Binned) -> "Canvas":
        frame, cpu = image.rougher(ROUGHNESS), torch.device("cpu")
        # As for binned pixels, noise that is correlated counts by what it adds to a sum.
        frame = replace(frame, sigma=frame.sigma * frame.sum_variance**0.5, correlation=white())
        weights = (frame.usable / frame.sigma).ravel()
        own = LightSolver(Data.of(frame, cpu), image.likelihood.light).taken.numpy()
        shares, vectors = np.linalg.eigh(own.T @ own)
        taken = np.zeros((len(weights), np.count_nonzero(shares > NEGLIGIBLE)))
        taken[weights > 0] = own @ vectors[:, shares > NEGLIGIBLE]
        return cls(image, weights, frame.image.ravel() * weights, taken)

    @property
    def pixel_scale(self) -> float:
        return self.image.arcs.pixel_scale

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.arcs.image.shape

    @cached_property
    def places(self) -> np.ndarray:
        """[pixel] x + iy."""
        return np.asarray(self.image.arcs.theta.reshape(-1, 2) @ [1, 1j])

    def blurred(self, skies: np.ndarray) -> np.ndarray:
        """[n, y, x] through the PSF, from [n, pixel]."""
        return self.image.arcs.blur(skies.reshape(-1, *self.shape))

    def seen(self, skies: np.ndarray) -> np.ndarray:
        """[n, pixel] through the PSF, and in σ."""
        return np.asarray(self.blurred(skies).reshape(skies.shape) * self.weights)

    def unabsorbed(self, columns: np.ndarray) -> np.ndarray:
        """Q b, for b [pixel, ...]."""
        return np.asarray(columns - self.taken @ (self.taken.T @ columns))
