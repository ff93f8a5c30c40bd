"""A sample's limit and band powers, under the names of limits.zarr."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ringfisher.analysis.limits.band_powers import Scores, measured
from ringfisher.analysis.limits.likelihood import (
    ODDS,
    Grid,
    cold,
    false_alarms,
    information,
    mass_bin,
)
from ringfisher.analysis.limits.relic import relic_mass
from ringfisher.io.settings.limits import Limits

USED = "ok"
PARAMETERS = ("half_mode_mass", "subhalo_fraction", "thermal_relic_mass")
BY_BAND = ("power", "power_error", "power_upper_limit", "curl_power", "curl_power_error")
OF_THE_SEARCH = ("effective_threshold", "false_alarm_rate", "calibration")
# Reads one lens's `contribution`, as it was stored.
Reader = Callable[[], Mapping[str, Any]]


def sample_limits(
    lenses: Mapping[str, Reader | str], wanted: Limits, cosmology: str, models: list[str]
) -> dict[str, Any]:
    """A lens that has no results has the reason in place of its reader."""
    grid, bands = Grid(wanted), len(wanted.bands) - 1
    total = np.zeros((len(grid.half_mode_mass), len(grid.fraction), len(grid.factor)))
    rows, used = [], []
    for read in lenses.values():
        row = _blank(bands, len(models)) | {"status": read}
        if not isinstance(read, str):
            lens = read()
            row["status"] = f"Poor fit. {lens['faults']}" if lens["faults"] else USED
            if not lens["faults"]:
                total += lens_likelihood(lens, grid)
                row |= _counts(lens) | _powers(_scores(lens), lens)
                used.append(read)
        rows.append(row)
    by_lens = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    shares = by_lens.pop("information")
    return {
        "lens": list(lenses),
        "model": models,
        "band_k_min": wanted.bands[:-1],
        "band_k_max": wanted.bands[1:],
        "half_mode_mass": grid.half_mode_mass,
        "subhalo_fraction": grid.fraction,
        "thermal_relic_mass": relic_mass(grid.half_mode_mass, cosmology),
        "log_likelihood": grid.marginalised(total),
        "information_share": shares / max(np.nansum(shares), 1e-300),
        **intervals(grid, total, cosmology),
        **by_lens,
        **_together(by_lens, used, bands),
    }


def lens_likelihood(lens: Mapping[str, Any], grid: Grid) -> np.ndarray:
    """ln L [half-mode mass, fraction, g]."""
    false = false_alarms(lens["rates"], lens["false_alarm_rate"])
    counts = np.bincount(mass_bin(np.array(lens["masses"])), minlength=len(false))
    return grid.log_likelihood(grid.expected(lens["rates"]), false, counts)


def intervals(grid: Grid, log_likelihood: np.ndarray, cosmology: str) -> dict[str, Any]:
    marginals = grid.marginals(log_likelihood)
    mass, fraction = (each.summary() for each in marginals)
    # A lighter particle has a higher half-mode mass, so the ends change places.
    swap = {"low": "high", "high": "low", "lower": "upper", "upper": "lower"}
    opposite = {name: "_".join(swap.get(word, word) for word in name.split("_")) for name in mass}
    relic = {name: relic_mass(np.array(mass[opposite[name]]), cosmology) for name in mass}
    rows = mass, fraction, relic
    return {
        "parameter": PARAMETERS,
        "half_mode_likelihood": marginals[0].likelihood / marginals[0].likelihood.max(),
        **{name: [float(row[name]) for row in rows] for name in mass},
        "verdict": [_verdict(row) for row in rows],
    }


def _verdict(row: Mapping[str, Any]) -> str:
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


def _blank(bands: int, models: int) -> dict[str, Any]:
    counts = "detections", "expected_subhaloes", "expected_line_of_sight"
    numbers = *counts, *OF_THE_SEARCH, "information", "curl_probability"
    return {
        **dict.fromkeys(numbers, np.nan),
        **dict.fromkeys((*BY_BAND, "effective_k", "cold_power"), np.full(bands, np.nan)),
        "predicted_power": np.full((models, bands), np.nan),
    }


def _counts(lens: Mapping[str, Any]) -> dict[str, Any]:
    sub, field = cold(lens["rates"]).sum(1)
    false = false_alarms(lens["rates"], lens["false_alarm_rate"])
    return {name: lens[name] for name in OF_THE_SEARCH} | {
        "detections": float(len(lens["masses"])),
        "expected_subhaloes": sub,
        "expected_line_of_sight": field,
        "information": information(lens["rates"], false),
    }


def _scores(lens: Mapping[str, Any]) -> Scores:
    return Scores(lens["scores.score"], lens["scores.templates"], lens["scores.k"])


def _powers(scores: Scores, lens: Mapping[str, Any]) -> dict[str, Any]:
    predictions = {name: lens[name] for name in ("cold_power", "predicted_power")}
    return measured(lambda: [scores], len(scores.k)) | predictions | {"effective_k": scores.k}


def _together(by_lens: Mapping[str, np.ndarray], used: list[Reader], bands: int) -> dict[str, Any]:
    """The sample's band powers, and the lenses' predictions with about the same weights."""
    names = (*BY_BAND, "curl_probability", "effective_k", "cold_power", "predicted_power")
    found = {name: by_lens[name][0] for name in names}
    if used:
        found |= measured(lambda: (_scores(read()) for read in used), bands)
        power = found["power"].clip(min=0)
        weights = np.array([np.diag(_scores(read()).normal_equations(power)[0]) for read in used])
        for name in names[-3:]:
            values = by_lens[name][by_lens["status"] == USED]
            found[name] = np.einsum("l...b,lb->...b", values, weights / weights.sum(0))
    return {f"sample_{name}": value for name, value in found.items()}
