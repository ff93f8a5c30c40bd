"""The Fisher Graph Laplacian: precision λ (D − F), with the degree D = diag(F 1)."""

import torch
from torch import Tensor

from ringfisher.marginalization.priors.base import DiagonalPrior


class FisherGraphLaplacian(DiagonalPrior):
    """S = D⁻¹, so K = B D⁻¹ Bᵀ has its eigenvalues in [0, 1]. Unseen source pixels drop out."""

    gamma = 1

    def variance(self) -> Tensor:
        degree = self.jacobian.degree
        return torch.where(degree > 0, 1 / degree, 0)
