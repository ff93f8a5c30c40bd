"""What a `Likelihood` says, and what that rests on, under the names of limits.zarr."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from ringfisher.analysis.limits.check import Check, checked
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.marginal import ODDS, Marginal
from ringfisher.analysis.limits.relic import relic_mass
from ringfisher.analysis.limits.universe import NUISANCES, Universe

PARAMETERS = ("half_mode_mass", "subhalo_fraction", "thermal_relic_mass", "dense_share")
# Of the posterior. A half of a prior that holds less has too few draws to give a limit.
LEAST_SHARE = 0.05


def intervals(likelihood: Likelihood, cosmology: str) -> dict[str, Any]:
    """If no model explains the detections, no number is given."""
    check = checked(likelihood.counts.found, likelihood.best)
    planes = {name: likelihood.plane(name) for name in ("subhalo_fraction", "dense_share")}
    marginal = likelihood.half_mode_mass(likelihood.log_weights())
    mass = marginal.summary()
    fraction, dense = (
        Marginal(likelihood.values(name), np.trapezoid(np.exp(logs), axis=0)).summary()
        for name, logs in planes.items()
    )
    # A lighter particle has a higher half-mode mass, so the ends change places.
    swap = {"low": "high", "high": "low", "lower": "upper", "upper": "lower"}
    opposite = {name: "_".join(swap.get(word, word) for word in name.split("_")) for name in mass}
    relic = {name: relic_mass(np.array(mass[opposite[name]]), cosmology) for name in mass}
    rows = mass, fraction, relic, dense
    numbers = {name: np.array([float(row[name]) for row in rows]) for name in mass}
    numbers |= _by_prior(likelihood)
    numbers["concentration_share"] = _by_concentrations(likelihood.counts, mass["high_at_odds"])
    withheld = {n: v * np.nan for n, v in numbers.items() if not (check.passed or "prior_" in n)}
    return (numbers | withheld) | {
        "parameter": PARAMETERS,
        "nuisance": NUISANCES,
        "half_mode_mass": marginal.values,
        "thermal_relic_mass": relic_mass(marginal.values, cosmology),
        "subhalo_fraction": likelihood.values("subhalo_fraction"),
        "log_likelihood": planes["subhalo_fraction"],
        "half_mode_likelihood": marginal.likelihood,
        "model_probability": check.chance,
        "verdict": [_verdict(row, check) for row in rows],
    }


def _by_prior(likelihood: Likelihood) -> dict[str, Any]:
    """[nuisance] its prior, and the limit if only one half of that were allowed."""
    logs, rows = likelihood.log_weights(), []
    for index, name in enumerate(NUISANCES):
        low, high = getattr(likelihood.counts.priors, name)
        lower = likelihood.normals[..., index] < 0
        row = {"nuisance_prior_low": low, "nuisance_prior_high": high}
        for half, kept in (("lower", lower), ("upper", ~lower)):
            share = row[f"{half}_half_share"] = softmax(logs)[kept].sum()
            marginal = likelihood.half_mode_mass(np.where(kept | (low == high), logs, -1e300))
            row[f"{half}_half_limit"] = marginal.at_odds()[1] if share > LEAST_SHARE else math.nan
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _by_concentrations(counts: Counts, limit: float) -> Any:
    """Their share of the fall in ln of the usual detections, at that half-mode mass."""
    if math.isnan(limit):
        return math.nan
    cold = replace(Universe.usual(counts.priors), false_alarms=0)
    fewer = replace(cold, half_mode_mass=limit, warm_concentration=0)
    each = cold, fewer, replace(cold, half_mode_mass=limit)
    first, middle, last = np.log([counts.expected(one).sum() + 1e-300 for one in each])
    return (middle - last) / (first - last)


def _verdict(row: Mapping[str, Any], check: Check) -> str:
    if not check.passed:
        return (
            f"No model explains the detections (p = {check.chance:.1g}), so there is no limit: "
            f"{check.worst}. Look at those fits, and widen any prior that is too narrow."
        )
    if row["prior_low"] == row["prior_high"]:
        return "It was held at this value."
    lower, upper = np.isfinite([row["low_at_odds"], row["high_at_odds"]])
    if lower and upper:
        return "The data set both ends."
    if upper:
        return "The data set an upper limit. The lower ends only reflect the prior."
    if lower:
        return "The data set a lower limit. The upper ends only reflect the prior."
    return f"Its interval only reflects the prior: the data disfavour neither end by {ODDS:g} to 1."
