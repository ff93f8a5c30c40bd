"""Δχ² = bᵀ P⊥ b for one halo at each position and mass."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.forecast.shifts import weighted_shift
from ringfisher.fisher.projector import Projector
from ringfisher.model.device import block_size
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.response.response import Response
from ringfisher.progress import progress

BLOCK_VALUES = 2**22


def halo_columns(response: Response, haloes: Haloes, positions: Tensor) -> Iterator[Tensor]:
    """[datum, position · kind] for a halo of each kind at a few of the `positions` at a time."""
    each = HaloResponse(response, haloes)
    for block in _blocks(response, positions, len(haloes)):
        yield response.whiten(each.columns(block).flatten(1))


def halo_chi2(
    response: Response, projector: Projector, haloes: Haloes, positions: Tensor
) -> Tensor:
    """[kind, position], for `positions` [position, 2]."""
    parts = [projector.quadratic(x) for x in halo_columns(response, haloes, positions)]
    return torch.cat(parts).reshape(len(positions), -1).T


def halo_shift(response: Response, haloes: Haloes, positions: Tensor) -> Tensor:
    """[kind, position] the weighted r.m.s. deflection in arcsec, good to a per cent."""
    radii = positions.new_tensor(np.geomspace(1e-4, 1e3, 1600))
    squared = (radii[:, None] * haloes.mean_convergence(radii[:, None])).square()
    cells, parts = response.theta.mean(1), []
    for block in _blocks(response, positions, len(haloes)):
        nearest = torch.bucketize(torch.cdist(cells, block), radii[:-1])
        parts.append(weighted_shift(response, squared[nearest]))
    return torch.cat(parts).T


def minimum_mass(masses: np.ndarray, chi2: np.ndarray, threshold: float) -> np.ndarray:
    """[y, x] where Δχ² [mass, y, x] first reaches `threshold`, interpolating log against log.

    NaN where none of the rising `masses` does. Where the first already does, it is returned,
    and is then only an upper limit.
    """
    above = (chi2 >= threshold).argmax(axis=0)
    below = np.maximum(above - 1, 0)
    low, high = (np.take_along_axis(chi2, i[None], 0)[0].clip(min=1e-300) for i in (below, above))
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(above > 0, np.log(threshold / low) / np.log(high / low), 0)
    mass = masses[below] * (masses[above] / masses[below]) ** share
    return np.where(high >= threshold, mass, np.nan)


def _blocks(response: Response, positions: Tensor, kinds: int) -> Iterator[Tensor]:
    columns = block_size(max(512, BLOCK_VALUES // response.size), positions.device)
    yield from progress(positions.split(columns // kinds + 1), "positions")


# The profile is tabulated in ln r² (arcsec²), finely enough to be interpolated to about 1e-6.
LOG_MIN, LOG_MAX, KNOTS = -20.0, 12.0, 2**13
BLOCK_PAIRS = 2**17


class HaloResponse:
    """For one halo of each kind in `haloes`, whose own positions are ignored.

    A deflection is κ̄(r)·(θ − θ_halo). The distances and their places in the table of κ̄ are
    shared by all the masses, which is most of the work.
    """

    def __init__(self, response: Response, haloes: Haloes) -> None:
        self.response = response
        theta = response.theta
        knots = torch.linspace(LOG_MIN, LOG_MAX, KNOTS, dtype=theta.dtype, device=theta.device)
        self._table = haloes.mean_convergence(torch.exp(knots / 2)[:, None])

    def columns(self, positions: Tensor) -> Tensor:
        """[cell, position, mass] for `positions` [position, 2] in arcsec."""
        return torch.cat(list(self._blocks(positions)))

    def _blocks(self, positions: Tensor) -> Iterator[Tensor]:
        theta, sensitivity = self.response.theta, self.response.sensitivity
        cells = max(1, block_size(BLOCK_PAIRS, theta.device) // (len(positions) * theta.shape[1]))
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
