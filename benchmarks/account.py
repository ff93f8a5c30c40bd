"""The inner slope, the mass and the light of detected haloes that lenstronomy drew."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from lenstronomy.LensModel.Profiles.gnfw import GNFW

from benchmarks.false_alarms import DISTANCES, drawn, fitted
from benchmarks.measuring import resumable
from benchmarks.random_lenses import Z_LENS, Z_SOURCE, ellipse, sersic
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.results import search_results
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Sightline

SEEDS = range(2200, 2224, 2)
SLOPES = (1.0, 2.2)
# In M☉ within 1 kpc, and in arcsec.
MASS, RADIUS = 4e9, 0.15
# Every other pair shines, with that share of the arcs' light, and that half-light radius.
SHARE, HALF_LIGHT = 0.004, 0.12


def accounted(seed: int) -> dict[str, Any]:
    lens, slope, units = drawn(seed), SLOPES[seed // 2 % 2], HaloPrior(DISTANCES)
    row, column = np.unravel_index((lens.arcs * ~lens.mask).argmax(), lens.arcs.shape)
    x, y = (np.array([column, row]) - (lens.pixels - 1) / 2) * lens.pixel_scale
    wanted = MASS / units.mass_per_convergence * units.aperture
    size = wanted / GNFW().derivatives(units.aperture, 0.0, RADIUS, 1.0, slope)[0]
    halo = {"Rs": RADIUS, "alpha_Rs": size, "gamma_in": slope, "center_x": x, "center_y": y}
    light = [sersic(SHARE * lens.arcs.sum(), HALF_LIGHT, 1, ellipse(x, y, 1, 0))] * (seed // 4 % 2)
    lumpy = replace(lens, more_mass=(("GNFW", halo),), light=[*lens.light, *light])
    settings = Search(free_redshift=False, most_detections=1)
    found = search_results(fitted(lumpy), settings, Sightline("Planck18", Z_LENS, Z_SOURCE))
    best = {n.removeprefix("candidate_"): v[0] for n, v in found.items() if "candidate_" in n}
    numbers = {name: float(value) for name, value in best.items() if isinstance(value, float)}
    return numbers | {
        "found": bool(best["detected"]) and math.dist((best["x"], best["y"]), (x, y)) < 0.2,
        "true_slope": slope,
        "true_flux": float((lumpy.lens_light - lens.lens_light).sum()),
    }


def report(yardstick: float) -> Iterator[str]:
    table = pd.DataFrame(resumable(accounted, [(seed,) for seed in SEEDS]))
    found = table[table.found]
    usual = found.significance.median()
    yield f"{len(found)} of {len(table)} are detected, at a median {usual:.0f}σ"
    truths = {"inner_slope": found.true_slope, "flux": found.true_flux}
    truths |= dict.fromkeys(("mass_1kpc_free_slope", "mass_1kpc_with_light"), MASS)
    for name, truth in truths.items():
        pulls = ((found[name] - truth) / (errors := found[f"{name}_error"])).dropna()
        yield (
            f"{name}: {len(pulls)} are off by {pulls.mean():+.1f} errors in the mean, "
            f"{np.sqrt((pulls**2).mean()):.1f} r.m.s.; the median error is {errors.median():.2g}"
        )
