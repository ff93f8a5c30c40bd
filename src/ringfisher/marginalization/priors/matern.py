"""A Matérn process of variance 1/λ."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ringfisher.marginalization.priors.stationary import StationaryPrior


@dataclass(frozen=True)
class Matern(StationaryPrior):
    """S(r) = 2^(1−ν)/Γ(ν) · z^ν K_ν(z), with z = √(2ν) r/ℓ."""

    length: float  # ℓ, in source pixels
    smoothness: float  # ν

    def spectrum(self) -> Tensor:
        from scipy.special import gamma, kv  # a slow import that the other priors do without

        n, nu = self.jacobian.size, self.smoothness
        lag = np.arange(n + 1)
        z = np.sqrt(2 * nu) * np.hypot(lag[:, None], lag) / self.length
        with np.errstate(invalid="ignore"):
            quadrant = np.where(z > 0, 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z), 1)
        wrapped = np.concatenate([lag, lag[-2:0:-1]])
        kernel = torch.tensor(quadrant[np.ix_(wrapped, wrapped)], device=self.jacobian.sky.device)
        return torch.fft.rfft2(kernel).real
