"""Gradient regularisation: the penalty λ Σ (s_p − s_q)² over neighbours, or λ ∫ |∇s|²."""

import torch
from torch import Tensor

from ringfisher.marginalization.priors.stationary import StationaryPrior


class Gradient(StationaryPrior):
    """S = L⁺ for the grid's Laplacian L. Mirroring the source gives L its free edges."""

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
