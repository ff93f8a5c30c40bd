"""The search on random mocks with a halo: at what mass half are found, against the map's limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_expit
from torch import Tensor

from benchmarks.false_alarms import DISTANCES, drawn, first_pass, fitted, searched
from benchmarks.measuring import resumable
from benchmarks.reconstruction import on_the_arcs
from ringfisher.analysis.fit.posterior import Posterior
from ringfisher.analysis.forecast.subhalos import minimum_mass
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.io.settings.search import Search
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration

# Those of high S/N. In the rest, a halo at the limit is nearly a second galaxy.
SEEDS = range(2000, 2070, 2)
# In dex, of a halo's mass from the limit.
OFFSETS = (-0.4, -0.2, 0.0, 0.2, 0.4)
MASSES = np.geomspace(1e7, 1e13, 25)
# In arcsec: a detection this near the halo, or within its scale radius, is that halo.
NEAR = 0.2


def halo_of(place: Tensor, mass: float) -> Haloes:
    masses = np.array([mass])
    return Haloes.from_masses(place[None], masses, concentration(masses), DISTANCES)


def with_halo(seed: int) -> dict[str, Any]:
    """The limit is from the same lens without the halo, at the search's own threshold."""
    lens, wanted = drawn(seed), Search()
    fit = fitted(lens)
    places = independent_places(first_pass(fit, wanted.false_alarm_rate).map.null_maxima)
    level = threshold(wanted.false_alarm_rate, places)
    posterior, theta = (
        Posterior.of(fit.last.fit, fit.prior),
        fit.last.fit.mapping.likelihood.sky.rays,
    )
    place = on_the_arcs(posterior, np.random.default_rng(seed))
    columns = (posterior.response(halo_of(place, m).deflection(theta)[..., None]) for m in MASSES)
    chi2 = np.array([float(posterior.delta_chi2(x)) for x in columns])
    limit, offset = float(minimum_mass(MASSES, chi2, level**2)), OFFSETS[seed // 2 % len(OFFSETS)]
    if np.isnan(limit):
        return {"limit": limit}
    halo, (x, y) = halo_of(place, limit * 10**offset), place.numpy() + fit.observed.origin
    radius = float(halo.scale_radius)
    lumpy = lens.with_halo(x, y, float(halo.scale_convergence), radius)
    found = searched(fitted(lumpy), wanted.false_alarm_rate)
    near = bool(np.hypot(found["x"] - x, found["y"] - y) < max(NEAR, radius))
    return found | {"limit": limit, "offset": offset, "level": level, "near": near}


def half_way(offset: np.ndarray, found: np.ndarray) -> float:
    """Where a logistic curve through the successes crosses a half."""

    def cost(p: np.ndarray) -> float:
        return float(-log_expit(np.where(found, 1, -1) * np.exp(p[1]) * (offset - p[0])).sum())

    return float(minimize(cost, [0, 1.5], bounds=[(-1, 1), (0, 4)]).x[0])


def report(yardstick: float) -> Iterator[str]:
    table = pd.DataFrame(resumable(with_halo, [(seed,) for seed in SEEDS])).dropna(subset="limit")
    table["found"] = table.near.astype(bool) & table.detected.str[-1].astype(bool)
    offset, found, rng = table.offset.to_numpy(), table.found.to_numpy(), np.random.default_rng(0)
    again = [half_way(offset[i], found[i]) for i in rng.integers(0, len(table), (200, len(table)))]
    yield f"{len(table)} mocks, whose median limit is {table.limit.median():.2g} M☉"
    for value, rows in table.groupby("offset"):
        over = (rows.significance >= rows.level).sum()
        yield f"{value:+.1f} dex: of {len(rows)}, {over} are high enough, {rows.found.sum()} found"
    yield f"half are detected at {half_way(offset, found):+.2f} ± {np.std(again):.2f} dex"
