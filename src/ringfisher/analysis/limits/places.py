"""A fitted lens's sensitivity over the area that is searched, in its own plane and in others."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.stats import qmc
from torch import Tensor

from ringfisher.analysis.forecast.sensitivity import Sensitivity
from ringfisher.analysis.forecast.subhalos import halo_chi2
from ringfisher.analysis.search.significance import INNERMOST, OUTERMOST
from ringfisher.fit.observed import ObservedFit
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.line_of_sight import LEVERS, MainLens
from ringfisher.model.response.response import Response

# In arcsec. They span haloes of 10⁶ to 10¹¹ M☉ at any but the lowest redshifts.
SCALE_RADII = (0.02, 0.06, 0.18, 0.54, 1.6, 4.9)
# Along a side: cells in which a plane's density of places is held, and rays that find its extent.
CELLS, RAYS = 64, 256
# The share of the places that are spread evenly. The rest follow the arcs, blurred by these cells.
EVEN, BLUR = 0.4, 1.5


def sensitivity_of(fit: ObservedFit, places: int) -> Sensitivity:
    """At a sample of `places` in each plane, each of which stands for its own area."""
    lens, theta, projector = fit.lens, fit.theta, fit.for_many()
    grid = grid_points((RAYS, RAYS), 2 * OUTERMOST / RAYS, theta.device)
    searched = grid[(grid.norm(dim=-1) > INNERMOST) & (grid.norm(dim=-1) < OUTERMOST)]
    searched = theta.new_tensor(lens.centre) + lens.einstein_radius * searched
    region, main = MainLens.at(lens, searched), MainLens.at(lens, theta)
    levers, haloes = np.sort([0, *LEVERS]), Haloes.unit(theta.new_tensor(SCALE_RADII))
    weight, information, areas = fit.cell_information, [], []
    for seed, lever in enumerate(levers):
        response, points = (
            main.in_plane(fit.response, lever),
            searched - max(lever, 0) * region.alpha,
        )
        positions, area = _sampled(response, weight, points, places, seed)
        chi2 = halo_chi2(response, projector, haloes, theta.new_tensor(positions))
        information.append(chi2.tolist())
        areas.append(area)
    return Sensitivity(
        levers, np.tile(SCALE_RADII, (len(levers), 1)), np.array(information), np.array(areas)
    )


def _sampled(
    response: Response, weight: Tensor, region: Tensor, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Places [count, 2] among the points of `region`, and the area [count] of each."""
    points, arcs = region.cpu().numpy(), response.theta.mean(1).cpu().numpy()
    covered, edges = np.histogramdd(points, CELLS)
    lit = np.histogramdd(arcs, edges, weights=weight.clamp(min=0).cpu().numpy())[0]
    # Cells on the region's edge are partly in it: count those that are at least half as full.
    inside = covered > 0.5 * np.quantile(covered[covered > 0], 0.25)
    near = inside * np.sqrt(gaussian_filter(lit, BLUR))
    density = EVEN * inside / inside.sum() + (1 - EVEN) * near / max(near.sum(), 1e-300)
    density /= density.sum()
    # By the inverse of the cumulative density along x and then y, which keeps the points' spacing.
    u, v = qmc.Halton(2, rng=seed).random(count).T
    steps = np.arange(CELLS + 1)
    x = np.interp(u, np.append(0, density.sum(1).cumsum()), steps)
    rows = density[x.astype(int)]
    shares = np.pad(rows.cumsum(1), ((0, 0), (1, 0))) / rows.sum(1, keepdims=True)
    y = np.array([np.interp(each, row, steps) for each, row in zip(v, shares, strict=True)])
    first, size = np.array([(each[0], each[1] - each[0]) for each in edges]).T
    area = size.prod() / (count * density[x.astype(int), y.astype(int)])
    return first + size * np.stack([x, y], axis=1), area
