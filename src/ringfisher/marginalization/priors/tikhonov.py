"""Tikhonov: the penalty λ ⟨s²⟩, the mean over the source grid, which suits any resolution."""

import torch
from torch import Tensor

from ringfisher.marginalization.priors.base import DiagonalPrior


class Tikhonov(DiagonalPrior):
    def variance(self) -> Tensor:
        pixels, like = self.jacobian.size**2, self.jacobian.sky
        return torch.full((pixels,), pixels, dtype=like.dtype, device=like.device)
