"""The search on random mocks with a halo: at what mass half are found, against the map's limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from scipy.special import log_expit
from torch import Tensor

from benchmarks.false_alarms import DISTANCES, drawn, first_pass, fitted, searched
from benchmarks.measuring import resumable
from benchmarks.reconstruction import on_the_arcs
from ringfisher.analysis.forecast.subhalos import minimum_mass
from ringfisher.analysis.search.searching import search
from ringfisher.io.settings.search import Search
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration

# Those of high S/N. In the rest, a halo at the limit is nearly a second galaxy.
SEEDS = range(2000, 2070, 2)
# In dex, of a halo's mass from the limit.
OFFSETS = (-0.4, -0.2, 0.0, 0.2, 0.4)
# Of the same lens without the halo: the plain one, and that which its own errors raise it to.
THRESHOLDS = ("threshold", "effective_threshold")
MASSES = np.geomspace(1e7, 1e13, 25)
# In arcsec: a detection this near the halo, or within its scale radius, is that halo.
NEAR = 0.2


def halo_of(place: Tensor, mass: float) -> Haloes:
    masses = np.array([mass])
    return Haloes.from_masses(place[None], masses, concentration(masses), DISTANCES)


def without_halo(seed: int) -> dict[str, Any]:
    """A place on the arcs, and the sensitivity map's limit there at each of `THRESHOLDS`."""
    fit = fitted(drawn(seed))
    found = search(first_pass(fit, Search().false_alarm_rate))
    place = on_the_arcs(fit, np.random.default_rng(seed))
    alphas = [halo_of(place, mass).deflection(fit.theta) for mass in MASSES]
    chi2 = fit.delta_chi2(torch.stack(alphas, dim=-1)).numpy()
    limits = {n: float(minimum_mass(MASSES, chi2, getattr(found, n) ** 2)) for n in THRESHOLDS}
    return limits | {"place": (place.numpy() + fit.framing.origin).tolist()}


def with_halo(seed: int) -> dict[str, Any]:
    limits, offset = without_halo(seed), OFFSETS[seed // 2 % len(OFFSETS)]
    (x, y), mass = limits.pop("place"), limits["threshold"] * 10**offset
    if np.isnan(mass):
        return limits
    halo = halo_of(torch.tensor([x, y], dtype=torch.float64), mass)
    radius = float(halo.scale_radius)
    lumpy = drawn(seed).with_halo(x, y, float(halo.scale_convergence), radius)
    found = searched(fitted(lumpy), Search().false_alarm_rate)
    near = bool(np.hypot(found["x"] - x, found["y"] - y) < max(NEAR, radius))
    return found | limits | {"mass": mass, "near": near}


def half_way(offset: np.ndarray, found: np.ndarray) -> float:
    """Where a logistic curve through the successes crosses a half."""

    def cost(p: np.ndarray) -> float:
        return float(-log_expit(np.where(found, 1, -1) * np.exp(p[1]) * (offset - p[0])).sum())

    return float(minimize(cost, [0, 1.5], bounds=[(-1, 1), (0, 4)]).x[0])


def summary(table: pd.DataFrame) -> Iterator[str]:
    near, rng = table.near.astype(bool), np.random.default_rng(0)
    table = table.assign(high=near & table.over.str[-1], found=near & table.detected.str[-1])
    yield f"{len(table)} mocks, whose median limit is {table.threshold.median():.2g} M☉"
    yield f"{table.high.sum()} haloes reach the threshold, and {table.found.sum()} are detected"
    for outcome, name in (("high", "threshold"), *(("found", each) for each in THRESHOLDS)):
        # Where no mass reaches a threshold, the halo is far below its limit.
        offset = np.log10(table.mass / table[name]).fillna(-1).to_numpy()
        found, samples = (
            table[outcome].to_numpy(bool),
            rng.integers(0, len(table), (200, len(table))),
        )
        error = np.std([half_way(offset[i], found[i]) for i in samples])
        yield f"half are {outcome} at {half_way(offset, found):+.2f} ± {error:.2f} dex, by {name}"


def report(yardstick: float) -> Iterator[str]:
    rows = resumable(with_halo, [(seed,) for seed in SEEDS])
    yield from summary(pd.DataFrame(rows).dropna(subset="threshold"))
