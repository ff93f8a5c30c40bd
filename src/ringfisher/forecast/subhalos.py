"""Δχ² = bᵀ P⊥ b for one halo at each position and mass."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ringfisher.forecast.halo_response import HaloResponse
from ringfisher.forecast.linearity import weighted_shift
from ringfisher.marginalization.projector import Projector
from ringfisher.populations import nfw
from ringfisher.populations.haloes import Haloes
from ringfisher.progress import progress
from ringfisher.response.linearization import Linearization

BLOCK_VALUES = 2**22


def halo_chi2(
    case: Linearization, projector: Projector, haloes: Haloes, positions: Tensor
) -> Tensor:
    """[mass, position], for a halo of each kind in `haloes` at `positions` [position, 2]."""
    response = HaloResponse(case.response, haloes)
    parts = []
    for block in _blocks(case, positions, len(haloes)):
        columns = case.whiten(response.columns(block).flatten(1))
        parts.append(projector.quadratic(columns).reshape(len(block), -1))
    return torch.cat(parts).T


def halo_shift(case: Linearization, haloes: Haloes, positions: Tensor) -> Tensor:
    """[mass, position] the weighted r.m.s. deflection in arcsec, good to a per cent."""
    radii = positions.new_tensor(np.geomspace(1e-4, 1e3, 1600))
    profile = nfw.mean_convergence(radii[:, None] / haloes.scale_radius, haloes.truncation)
    squared = (radii[:, None] * profile * haloes.scale_convergence).square()
    cells, parts = case.response.theta.mean(1), []
    for block in _blocks(case, positions, len(haloes)):
        nearest = torch.bucketize(torch.cdist(cells, block), radii[:-1])
        parts.append(weighted_shift(case.response, squared[nearest]))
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


def _blocks(case: Linearization, positions: Tensor, masses: int) -> Iterator[Tensor]:
    size = max(512, BLOCK_VALUES // max(case.readout.shape)) // masses + 1
    yield from progress(positions.split(size), "positions")
