"""Where the linear response ends.

A halo shifts the rays, and the image is linear in that shift while it is small against the
source's structure. So the test is on the shift, weighted by where the image responds.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ringfisher.model.response.linear import LinearResponse, render
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene

# A refit absorbs most of this error of the image; docs/forecasts.md has what is left in Δχ².
TOLERATED_ERROR = 0.15


def linear_limit(scenes: list[Scene], case: Linearization) -> float:
    """The shift of all rays, in arcsec, at which the response errs by `TOLERATED_ERROR`."""
    axes = torch.eye(2, dtype=case.image.dtype, device=case.image.device)
    linear = case.position_columns()

    def image(scene: Scene, shift: Tensor) -> Tensor:
        rays = replace(scene.lens.rays, beta=scene.lens.rays.beta - shift)
        return scene.lens.optics.blur @ render(replace(scene.simulator, rays=rays), scene.source)

    def error(shift: float) -> float:
        images = [torch.cat([image(scene, shift * axis) for scene in scenes]) for axis in axes]
        change = case.whitening @ (torch.stack(images, dim=1) - case.image[:, None])
        return float((change / shift - linear).norm() / linear.norm())

    return shift_at_tolerated_error(error, scenes[0].grid.width / 100)


def shift_at_tolerated_error(error: Callable[[float], float], shift: float) -> float:
    """From a first `shift`. The error grows about as the shift does, so a few steps settle it."""
    for _ in range(5):
        shift *= min(4, TOLERATED_ERROR / error(shift))
    return shift


def weighted_shift(response: LinearResponse, squared: Tensor) -> Tensor:
    """The r.m.s. of a deflection, from |α|² [cell, ...], weighted by each cell's response."""
    weight = response.sensitivity.square().sum((1, 2))
    return (torch.tensordot(weight, squared, 1) / weight.sum()).sqrt()


def uneven_shift(response: LinearResponse, alpha: Tensor) -> Tensor:
    """`weighted_shift` of α [cell, ray, 2], less its best-fitting offset, scaling and shear.

    Those are most of a whole population's deflection, and any fit takes them up exactly.
    """
    weight = response.sensitivity.square().sum((1, 2))[:, None]
    affine = torch.nn.functional.pad(response.theta.mean(1), (0, 1), value=1)
    fitted = torch.linalg.pinv(affine.T @ (weight * affine)) @ affine.T @ (weight * alpha.mean(1))
    return weighted_shift(response, (alpha.mean(1) - affine @ fitted).square().sum(1))
