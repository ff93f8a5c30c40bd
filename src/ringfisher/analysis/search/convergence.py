"""The convergence that a smooth lens lacks, in the annulus's modes.

For the modes' scores s, their information F⊥ and a Gaussian prior P ∝ k⁻²,

    ĉ = (P⁻¹ + F⊥)⁻¹ s,     ln L(P) = ½ sᵀĉ − ½ ln det(1 + P F⊥)
"""

import torch
from torch import Tensor

from ringfisher.analysis.search.significance import on_rays, score_field
from ringfisher.fit.fitting import Outcome
from ringfisher.fit.posterior import Posterior
from ringfisher.io.settings.geometry import Annulus
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.response.linearization import ModeResponse

# Half of the shortest wavelength: so many pixels, and at least this share of the outer radius.
PIXELS, SHARE = 2.0, 0.06
# P is never so low that the data fix fewer modes than this, or the error would vanish with it.
FEWEST_MODES = 10.0


def missing_convergence(outcome: Outcome, posterior: Posterior) -> tuple[Tensor, Tensor]:
    """κ and its standard deviation, [y, x] on the search's map; NaN outside the annulus."""
    (r_in, r_out), scale = outcome.radii, outcome.last.pixel_scale
    theta = posterior.fit.rays
    orders = Annulus(r_in=r_in, r_out=r_out).orders(max(PIXELS * scale, SHARE * r_out))
    basis = AnnulusBasis.solve(r_in, r_out, *orders, theta.device)
    columns, scores = (
        ModeResponse(on_rays(theta, -field), basis).columns(range(len(basis))) / basis.k
        for field in (posterior.slopes, score_field(posterior))
    )
    information, vectors = torch.linalg.eigh(columns.T @ posterior.unabsorbed(columns))
    information, score = information.clamp(min=0), scores.sum(0) @ vectors
    power = _best_power(information, score)
    variance = power / (1 + power * information)
    points = grid_points(outcome.map_shape, scale, theta.device)
    inside = (points.norm(dim=-1) >= r_in) & (points.norm(dim=-1) <= r_out)
    modes = (basis.values(points[inside]) / basis.k) @ vectors
    maps = points.new_full((2, *outcome.map_shape), torch.nan)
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
