"""The image's response to single haloes at many positions."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ringfisher.populations import nfw
from ringfisher.populations.haloes import Haloes
from ringfisher.response.linear import LinearResponse

# The profile is tabulated in ln r² (arcsec²), finely enough to be interpolated to about 1e-6.
LOG_MIN, LOG_MAX, KNOTS = -20.0, 12.0, 2**13
BLOCK_PAIRS = 2**17


class HaloResponse:
    """For one halo of each kind in `haloes`, whose own positions are ignored.

    A deflection is κ̄(r)·(θ − θ_halo). The distances and their places in the table of κ̄ are
    shared by all the masses, which is most of the work.
    """

    def __init__(self, response: LinearResponse, haloes: Haloes) -> None:
        self.response = response
        theta = response.theta
        knots = torch.linspace(LOG_MIN, LOG_MAX, KNOTS, dtype=theta.dtype, device=theta.device)
        x = torch.exp(knots / 2)[:, None] / haloes.scale_radius
        self._table = nfw.mean_convergence(x, haloes.truncation) * haloes.scale_convergence

    def columns(self, positions: Tensor) -> Tensor:
        """[cell, position, mass] for `positions` [position, 2] in arcsec."""
        return torch.cat(list(self._blocks(positions)))

    def _blocks(self, positions: Tensor) -> Iterator[Tensor]:
        theta, sensitivity = self.response.theta, self.response.sensitivity
        cells = max(1, BLOCK_PAIRS // (len(positions) * theta.shape[1]))
        for rays, slope in zip(theta.split(cells), sensitivity.split(cells), strict=True):
            dx, dy = (rays[:, None, :, i] - positions[:, None, i] for i in (0, 1))
            along = dx * slope[:, None, :, 0] + dy * slope[:, None, :, 1]  # [cell, position, ray]
            place = (dx * dx + dy * dy).log_().sub_(LOG_MIN).mul_((KNOTS - 1) / (LOG_MAX - LOG_MIN))
            below = place.clamp_(0, KNOTS - 1.001).long()
            upper = along * (place - below)
            sums = torch.nn.functional.embedding_bag(
                torch.cat([below, below + 1], dim=-1).flatten(0, 1),
                self._table,
                per_sample_weights=torch.cat([along - upper, upper], dim=-1).flatten(0, 1),
                mode="sum",
            )
            yield sums.unflatten(0, along.shape[:2])
