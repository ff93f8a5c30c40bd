"""From the subhaloes that we expect of Euclid to those of O'Riordan et al. (2023), step by step.

The lenses are those of Collett (2015) that have a θ_E over 0.5″ and arcs with an S/N over 20.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import torch
from astropy import constants

import ringfisher
from benchmarks.measuring import resumable
from benchmarks.real_lenses import DATA
from benchmarks.survey import EXAMPLE
from ringfisher.analysis.forecast.sensitivity import Areas
from ringfisher.analysis.limits.places import sensitivity_of
from ringfisher.analysis.limits.reach import populations
from ringfisher.analysis.limits.universe import USUAL_FRACTION, Universe
from ringfisher.analysis.survey.simulation import Telescope
from ringfisher.io.readers.subsample import subsample
from ringfisher.io.readers.survey import survey_lenses
from ringfisher.io.settings.limits import Survey, SurveyLens
from ringfisher.model import accuracy
from ringfisher.model.cosmology import Distances, Sightline
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.picture import builtin_size, source_picture

TABLE, LENSES = DATA / "lenspop_euclid.csv", 48
G = constants.G.to_value("kpc km2 / (s2 Msun)")
# r_max/r_s of an NFW halo.
PEAK = 2.163


@cache
def chosen() -> list[tuple[SurveyLens, float]]:
    lenses = survey_lenses(Survey(table=TABLE), 0, [])
    large = {name: lens for name, lens in lenses.items() if lens.einstein_radius > 0.5}
    return [(large[name], weight) for name, weight in subsample(large, LENSES, 0).items()]


def their_haloes(mass: np.ndarray, distances: Distances) -> Haloes:
    """`mass` lies within r_max = 0.344 kpc (v_max/10 km/s)^1.607, and v_max² = G mass/r_max."""
    r_max = (0.344 * (G * mass / 100) ** (1.607 / 2)) ** (1 / (1 + 1.607 / 2))
    theta_s = r_max / PEAK / distances.lens_kpc_per_arcsec
    enclosed = 4 * math.pi * theta_s**2 * (math.log1p(PEAK) - PEAK / (1 + PEAK))
    kappa_s = mass / enclosed / distances.critical_surface_density
    return replace(Haloes.unit(torch.tensor(theta_s)), scale_convergence=torch.tensor(kappa_s))


def steps(index: int) -> dict[str, Any]:
    """The subhaloes that one lens would detect. Each step keeps those before it."""
    config, (lens, weight) = ringfisher.load_config(EXAMPLE), chosen()[index]
    haloes, model, search = config.haloes.settled(False), config.limits.model, config.search
    picture = source_picture(config.source.picture, None, builtin_size(1))
    shared = config.detector, config.macro, config.cosmology, haloes, model
    ours = Telescope(
        picture, *shared, search.false_alarm_rate, search.scale_radii, torch.device("cpu")
    )
    plain = replace(ours, macro=config.macro.model_copy(update={"multipoles": ()}))
    ratio, fit = ours.solved(lens, seed := [0, index, 1])
    if ratio <= 20 or not fit or not (held := plain.solved(lens, seed)[1]):
        return {"weight": weight * (ratio > 20)}
    sightline = Sightline(config.cosmology, lens.z_lens, lens.z_source)
    kinds = populations(model, Relations.along(sightline, haloes), 0, USUAL_FRACTION)[0].census()
    free, fixed = (sensitivity_of(each, accuracy.SURVEY_PLACES) for each in (fit, held))
    dark, level = 1 / (1 + (kinds.mass / Universe().shining_mass) ** 2), ours.threshold(fit)

    def count(areas: Areas, share: Any = 1.0, these: Haloes | None = None) -> float:
        return float((share * kinds.number) @ areas.of(these or kinds.haloes()))

    rough = [count(free.detectable(level * f, True), dark) for f in config.survey.threshold_factors]
    theirs = their_haloes(kinds.mass, sightline.at_lens)
    return {
        "weight": weight,
        "as our survey has them": config.survey.usable_share * np.mean(rough),
        "every lens usable and smooth, no halo shining": count(free.detectable(level, True)),
        "at 3σ, with no noise": count(free.detectable(3)),
        "no multipoles": count(fixed.detectable(3)),
        "their haloes": count(fixed.detectable(3), these=theirs),
    }


def report(yardstick: float) -> Iterator[str]:
    if not TABLE.exists():
        yield f"skipped: there is no {TABLE}. Set RINGFISHER_DATA."
        return
    rows = resumable(steps, [(index,) for index in range(LENSES)])
    weights = np.array([row.pop("weight") for row in rows])
    yield f"{(weights > 0).sum()} of {len(rows)} lenses pass, and stand for {weights.sum():,.0f}"
    for step in max(rows, key=len):
        each = weights * [row.get(step, 0) for row in rows]
        mean = each.sum() / weights.sum()
        error = np.linalg.norm(each - mean * weights) / each.sum()
        yield f"{step}: one subhalo in {1 / mean:,.0f} lenses, ± {error:.0%}"
