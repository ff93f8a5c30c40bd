"""A fitted lens's sensitivity over the area that is searched, in its own plane and in others."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.stats import qmc
from torch import Tensor

from ringfisher.analysis.forecast.sensitivity import Sensitivity
from ringfisher.analysis.forecast.subhalos import HaloResponse
from ringfisher.analysis.search.significance import INNERMOST, OUTERMOST, on_rays
from ringfisher.fit.posterior import Posterior
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.line_of_sight import LEVERS, MainLens
from ringfisher.model.response.linear import LinearResponse

# In arcsec. They span haloes of 10⁶ to 10¹¹ M☉ at any but the lowest redshifts.
SCALE_RADII = (0.02, 0.06, 0.18, 0.54, 1.6, 4.9)
PLACES = 256
# Along a side: cells in which a plane's density of places is held, and rays that find its extent.
CELLS, RAYS = 64, 256
# The share of the places that are spread evenly. The rest follow the arcs, blurred by these cells.
EVEN, BLUR = 0.4, 1.5


def sensitivity_of(posterior: Posterior, places: int = PLACES) -> Sensitivity:
    """At a sample of places in each plane, each of which stands for its own area."""
    macro, theta = posterior.fit.macro, posterior.fit.rays
    radius, projector = macro.value("einstein_radius"), posterior.projector()
    grid = grid_points((RAYS, RAYS), 2 * OUTERMOST / RAYS, theta.device)
    searched = grid[(grid.norm(dim=-1) > INNERMOST) & (grid.norm(dim=-1) < OUTERMOST)]
    region, main = (MainLens.at(macro, t) for t in (macro.centre + radius * searched, theta))
    scales = theta.new_tensor(SCALE_RADII)
    haloes = Haloes(theta.new_zeros(len(scales), 2), scales, torch.ones_like(scales))
    levers, own = np.sort([0, *LEVERS]), on_rays(theta, -posterior.slopes)
    weight, information, areas = posterior.cell_information, [], []
    for seed, lever in enumerate(levers):
        response = main.in_plane(own, lever)
        positions, area = _sampled(
            response, weight, region.theta - max(lever, 0) * region.alpha, places, seed
        )
        columns = HaloResponse(response, haloes).columns(theta.new_tensor(positions))
        information.append(projector.quadratic(columns.flatten(1)).reshape(places, -1).T.tolist())
        areas.append(area)
    return Sensitivity(
        levers, np.tile(SCALE_RADII, (len(levers), 1)), np.array(information), np.array(areas)
    )


def _sampled(
    response: LinearResponse, weight: Tensor, region: Tensor, count: int, seed: int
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
