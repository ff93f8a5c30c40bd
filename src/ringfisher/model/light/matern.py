"""The Matérn correlation, which the priors of a fit's mesh and of a source grid share."""

import math

import torch
from torch import Tensor


def matern(distance: Tensor, nu: float) -> Tensor:
    """2^(1−ν)/Γ(ν) · z^ν K_ν(z), with z = √(2ν) times the `distance` in lengths."""
    z = math.sqrt(2 * nu) * distance
    if nu == 0.5:
        return z.neg_().exp_()
    if nu == 1.5:
        return (1 + z).mul_(z.neg_().exp_())
    from scipy.special import kv  # a slow import that the usual priors do without

    bessel = z.new_tensor(kv(nu, z.cpu().numpy()))
    return torch.where(z > 0, 2 * (z / 2) ** nu * bessel / math.gamma(nu), 1)
