"""How far a deflection shifts the rays that matter, to hold against the linear limit."""

import torch
from torch import Tensor

from ringfisher.model.response.response import Response


def weighted_shift(response: Response, squared: Tensor) -> Tensor:
    """The r.m.s. of a deflection, from |α|² [cell, ...], weighted by each cell's response."""
    weight = _weight(response)
    return (torch.tensordot(weight, squared, 1) / weight.sum()).sqrt()


def uneven_shift(response: Response, alpha: Tensor) -> Tensor:
    """`weighted_shift` of α [cell, ray, 2], less its best-fitting offset, scaling and shear.

    Those are most of a whole population's deflection, and any fit takes them up exactly.
    """
    weight = _weight(response)[:, None]
    affine = torch.nn.functional.pad(response.theta.mean(1), (0, 1), value=1)
    fitted = torch.linalg.pinv(affine.T @ (weight * affine)) @ affine.T @ (weight * alpha.mean(1))
    return weighted_shift(response, (alpha.mean(1) - affine @ fitted).square().sum(1))


def _weight(response: Response) -> Tensor:
    return response.sensitivity.square().sum((1, 2))
