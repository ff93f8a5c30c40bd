"""What a fit's residuals say of a Gaussian field, reduced to a few hundred numbers.

In each band, the field has Δ² = k²P/2π constant. Its waves deflect along k if they are mass, and
across k if they are curl, which no single plane of mass makes.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.limits.band_powers import Scores
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy

# The waves repeat over this many Einstein radii at least, which keeps opposite arcs apart.
PERIOD = 5.0
BLOCK_CELLS = 256


def scores_of(fit: ObservedFit, edges: Sequence[float]) -> Scores:
    """For bands between the wavenumbers `edges`, in arcsec⁻¹."""
    theta, rng = fit.theta, np.random.default_rng(0)
    fields = fit.response.sensitivity, fit.score.sensitivity
    spacing = math.tau / (PERIOD * fit.lens.einstein_radius)
    waves = [_waves(*ends, spacing, rng) for ends in itertools.pairwise(edges)]
    pairs = [_columns(theta, *fields, *map(theta.new_tensor, w)) for w in waves]
    columns, scores = zip(*(pair[kind] for kind in (0, 1) for pair in pairs), strict=True)
    chosen = [x.new_tensor(rng.standard_normal((x.shape[1], accuracy.DIRECTIONS))) for x in columns]

    def unabsorbed() -> tuple[Tensor, Tensor]:
        changes = torch.cat([x @ v for x, v in zip(columns, chosen, strict=True)], dim=1)
        return changes, fit.projector @ changes

    for _ in range(2):  # subspace iteration
        left = unabsorbed()[1].split([v.shape[1] for v in chosen], dim=1)
        chosen = [torch.linalg.qr(x.T @ y)[0] for x, y in zip(columns, left, strict=True)]
    changes, pulled = unabsorbed()
    values, vectors = torch.linalg.eigh(changes.T @ pulled)
    kept = values > 1e-9 * values[-1]
    whitener = vectors[:, kept] / values[kept].sqrt()
    score = torch.cat([s @ v for s, v in zip(scores, chosen, strict=True)]) @ whitener
    seen = [x.T @ (pulled @ whitener) for x in columns]
    # Each wave counts by its share in the band's Fisher information.
    shares = [(y @ y.T).square().sum(1).reshape(2, -1).sum(0).cpu().numpy() for y in seen]
    log_k = [np.log(np.hypot(*k.T)) for k, _ in waves]
    return Scores(
        score=score.cpu().numpy(),
        templates=torch.stack([y.T @ y for y in seen]).cpu().numpy(),
        k=np.exp([np.average(k, weights=w + 1e-300) for k, w in zip(log_k, shares, strict=False)]),
    )


def _waves(
    low: float, high: float, spacing: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """k [wave, 2] over half of the plane, and κ's r.m.s. in each cosine and sine for Δ² = 1."""
    spacing = min(spacing, low / 8, (high - low) / 4)  # or the lattice would miss the band's ends
    steps = spacing * (np.arange(math.ceil(high / spacing)) + 0.5)
    k = np.stack(np.meshgrid(np.append(-steps, steps), steps), axis=-1).reshape(-1, 2)
    k = rng.permutation(k[(np.hypot(*k.T) >= low) & (np.hypot(*k.T) < high)])[: accuracy.MOST_WAVES]
    variance = 1 / (k**2).sum(1)
    return k, np.sqrt(variance / variance.sum() * math.log(high / low))


def _columns(
    theta: Tensor, response: Tensor, score: Tensor, k: Tensor, amplitude: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """For mass and for curl: the sky's change [cell, 2 · wave], and its score [2 · wave].

    κ = cos k·θ has α = 2 k sin(k·θ)/k².
    """
    along = 2 * amplitude * k.T / k.square().sum(1)
    directions = torch.stack([along, along.flip(0) * k.new_tensor([[-1], [1]])]).repeat(1, 1, 2)
    columns, scores = [], k.new_zeros(2, 2 * len(k))
    for rays, slope, pull in zip(
        *(t.split(BLOCK_CELLS) for t in (theta, response, score)), strict=True
    ):
        phase = rays @ k.T
        waves = torch.cat([phase.sin(), phase.cos()], dim=-1)
        columns.append(((slope.mT @ waves) * directions[:, None]).sum(2))
        scores += ((pull.flatten(0, 1).T @ waves.flatten(0, 1)) * directions).sum(1)
    return list(zip(torch.cat(columns, dim=1), scores, strict=True))
