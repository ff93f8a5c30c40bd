"""Band powers: the quadratic estimator of the power spectrum from one lens."""

import torch
from torch import Tensor

from ringfisher.analysis.forecast.whitening import paired_forms


class BandPowers:
    """Estimates the factor θ_b by which the power in each band exceeds a template's.

    With G = P^½ Aᵀ C⁻¹ A P^½, which is the full F⊥ with the signal's own variance added to the
    noise, the Fisher matrix of θ is ½ Σ G_aa'² over the modes a of one band and a' of the other.
    """

    def __init__(self, modes: Tensor, power: Tensor, precision: Tensor, members: Tensor) -> None:
        """A [dimension, mode], the template P [mode], C⁻¹, and `members` [mode, band] bool."""
        scaled = modes * power.sqrt()
        self._filters = [precision @ scaled[:, band] for band in members.T]
        weights = members.to(modes.dtype)
        fisher = torch.stack([(f.T @ scaled).square().sum(0) @ weights for f in self._filters]) / 2
        # Inverted as a correlation matrix, because the bands' precisions span many decades.
        scale = fisher.diagonal().sqrt()
        norm = scale.outer(scale)
        self.covariance = torch.linalg.pinv((fisher / norm).nan_to_num(0), hermitian=True) / norm
        self.template = power @ weights / weights.sum(0)

    def estimate(self, signals: Tensor, noise: Tensor) -> Tensor:
        """The band powers [signal, draw, band] of each signal with each noise draw."""
        excess = []
        for band in self._filters:
            s, e = band.T @ signals, band.T @ noise
            excess.append((paired_forms(s, s, e, e) - band.square().sum()) / 2)
        return torch.stack(excess, dim=-1) @ self.covariance * self.template

    @property
    def error(self) -> Tensor:
        """[band] the standard deviation, were the haloes' field Gaussian."""
        return self.covariance.diagonal().sqrt() * self.template

    @property
    def correlation(self) -> Tensor:
        sigma = self.covariance.diagonal().sqrt()
        return self.covariance / sigma.outer(sigma)
