"""The convergence that a smooth lens lacks, in the annulus's modes.

For the modes' scores s, their information F⊥ and a Gaussian prior P ∝ k⁻²,

    ĉ = (P⁻¹ + F⊥)⁻¹ s,     ln L(P) = ½ sᵀĉ − ½ ln det(1 + P F⊥)
"""

import torch
from torch import Tensor

from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.geometry import Annulus
from ringfisher.model import accuracy
from ringfisher.model.basis.annulus import AnnulusBasis

# P is never so low that the data fix fewer modes than this, or the error would vanish with it.
FEWEST_MODES = 10.0


def missing_convergence(fit: ObservedFit) -> tuple[Tensor, Tensor]:
    """κ and its standard deviation, [y, x] on the search's map; NaN outside the annulus."""
    (r_in, r_out), points = fit.framing.radii, fit.detector.points()
    resolved = accuracy.SHORTEST_WAVE * fit.before[0].frame.resolution
    orders = Annulus(r_in=r_in, r_out=r_out).orders(max(resolved, accuracy.SHORTEST_SHARE * r_out))
    basis = AnnulusBasis.solve(r_in, r_out, *orders, points.device)
    columns, scores = (each.mode_columns(basis) / basis.k for each in (fit.response, fit.score))
    information, vectors = torch.linalg.eigh(fit.projector.marginal_fisher(columns))
    information, score = information.clamp(min=0), scores.sum(0) @ vectors
    power = _best_power(information, score)
    variance = power / (1 + power * information)
    inside = (points.norm(dim=-1) >= r_in) & (points.norm(dim=-1) <= r_out)
    modes = (basis.values(points[inside]) / basis.k) @ vectors
    maps = points.new_full((2, *inside.shape), torch.nan)
    maps[:, inside] = torch.stack([modes @ (variance * score), (modes**2 @ variance).sqrt()])
    return maps[0], maps[1]


def _best_power(information: Tensor, score: Tensor) -> float:
    """k² P at the peak of L, for uncorrelated modes."""
    powers = torch.logspace(-2, 6, 161, dtype=score.dtype, device=score.device)[:, None]
    powers = powers / information.max()
    gain = powers * information
    likelihood = (score**2 * powers / (1 + gain) - gain.log1p()).sum(1)
    allowed = (gain / (1 + gain)).sum(1) >= FEWEST_MODES
    allowed[-1] = True
    return float(powers[allowed][likelihood[allowed].argmax()])
