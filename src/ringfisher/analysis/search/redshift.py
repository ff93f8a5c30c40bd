"""Where along the line of sight a detected halo lies, from refits through two planes."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.refit import HaloPrior, refitted
from ringfisher.fit.observed import ObservedFit
from ringfisher.model.cosmology import Distances, Sightline
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens

QUANTITIES = ("redshift", "redshift_low", "redshift_high", "mass_at_redshift", "off_plane_ln_odds")
# Tried in turn on each side of the lens, until −2 ln Z is this far above the best.
LEVERS, RULED_OUT = (0.15, 0.3, 0.5, 0.75), 12.0
# In ln Z, how far a peak may lie above every plane that was tried; and how many more may be tried.
UNTRIED, MOST_MORE = 0.3, 3


def free_redshift(fit: ObservedFit, index: int, sightline: Sightline) -> dict[str, float]:
    """`QUANTITIES` for the halo of that `index` in `fit`, under a prior that is even in z."""
    found: dict[float, tuple[float, float]] = {}  # −2 ln Z and ln M, by lever
    hoped: list[float] = []  # the cost that each plane with a shortfall may yet reach

    def tried(start: ObservedFit, lever: float) -> ObservedFit:
        halo = start.lens.haloes[index]
        parts = [replace(halo, lever=lever) if p is halo else p for p in start.lens.parts]
        best = refitted(start.moved(Lens(parts)))
        hoped.extend([best.rough_cost - best.shortfall] * (best.shortfall > 1))
        found[lever] = best.rough_cost, _log_mass(best.best_lens.haloes[index], sightline)
        return best

    in_plane = tried(fit, 0.0)
    for side in (-1, 1):
        last = in_plane
        for step, lever in enumerate(LEVERS):
            last = tried(last, side * lever)
            if step and found[side * lever][0] > min(found.values())[0] + RULED_OUT:
                break
    for more in range(MOST_MORE, -1, -1):
        levers = np.array(sorted(found))
        cost, log_mass = np.array([found[lever] for lever in levers]).T
        z, gain = redshift_likelihood(levers, cost - found[0][0], sightline)
        # A spline can invent a peak between two planes, so none counts until it has been tried.
        highest = (found[0][0] - cost.min()) / 2 + UNTRIED
        if gain.max() <= highest or not more:
            break
        tried(in_plane, float(sightline.lever(z[gain.argmax()])))
    if min(hoped, default=math.inf) < cost.min() + RULED_OUT:
        return dict.fromkeys(QUANTITIES, math.nan)
    gain = gain.clip(max=highest)
    weight = np.exp(gain - gain.max())
    low, median, high = np.interp([0.16, 0.5, 0.84], weight.cumsum() / weight.sum(), z)
    mass = math.exp(np.interp(sightline.lever(median), levers, log_mass))
    odds = gain.max() + math.log(weight.mean())
    return dict(zip(QUANTITIES, (median, low, high, mass, odds), strict=True))


def redshift_likelihood(
    levers: np.ndarray, cost: np.ndarray, sightline: Sightline
) -> tuple[np.ndarray, np.ndarray]:
    """Even steps of z, and ln Z at each. It has a kink at the lens, so each side has its spline."""
    z = sightline.z_source * (np.arange(2000) + 0.5) / 2000
    at = sightline.lever(z).clip(levers[0], levers[-1])
    front, behind = (
        make_interp_spline(levers[s], cost[s], k=2) for s in (levers <= 0, levers >= 0)
    )
    return z, -np.where(at < 0, front(at), behind(at)) / 2


def _log_mass(halo: Halo, sightline: Sightline) -> float:
    z = float(sightline.redshift(np.array(halo.lever)))
    units = HaloPrior(Distances.at(sightline.cosmology, z, sightline.z_source))
    return math.log(physical(halo, 0 * np.diag(halo.values), units)["mass"])
