"""Where the linear response ends.

A halo shifts the rays, and the image is linear in that shift while it is small against the
source's structure. So the test is on the shift, weighted by where the image responds.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ringfisher.fit.observed import ObservedFit
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene

# A refit absorbs most of this error of the image; docs/forecasts.md has what is left in Δχ².
TOLERATED_ERROR = 0.15


def linear_limit(scenes: list[Scene], case: Linearization) -> float:
    """The shift of all rays, in arcsec, at which the response errs by `TOLERATED_ERROR`."""

    def change(shift: Tensor) -> Tensor:
        return case.whitening @ (torch.cat([scene.image(shift) for scene in scenes]) - case.image)

    return _limit(change, case.position_columns(), torch.linalg.norm, scenes[0].grid.width / 100)


def fitted_linear_limit(fit: ObservedFit) -> float:
    """The same for a fit's own sources."""
    pairs = list(zip(fit.bands, fit.evidence, strict=True))

    def sky(shift: Tensor | float) -> Tensor:
        each = [[a.source.at(own.mapping.beta - shift) for a in b.lensed] for b, own in pairs]
        return torch.cat([torch.stack(own).sum(0) for own in each])

    def size(x: Tensor) -> float:
        return math.sqrt(
            sum((rows * (b.likelihood.gram @ rows)).sum() for b, rows in fit.solver.split(x))
        )

    here, first = sky(0), fit.before[0].frame.pixel_scale / 4
    return _limit(lambda shift: sky(shift) - here, fit.response.sensitivity.sum(1), size, first)


def _limit(
    change: Callable[[Tensor], Tensor],
    linear: Tensor,
    size: Callable[[Tensor], float],
    shift: float,
) -> float:
    """From a first `shift`. The error grows about as the shift does, so a few steps settle it."""
    axes, whole = torch.ones_like(linear[0]).diag(), size(linear)
    for _ in range(5):
        found = torch.stack([change(shift * axis) for axis in axes], dim=1) / shift
        shift *= min(4, TOLERATED_ERROR * float(whole / size(found - linear)))
    return shift
