"""The detections and the limit to expect of many such lenses, if dark matter is cold."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ringfisher.analysis.limits.likelihood import Grid, cold, false_alarms
from ringfisher.analysis.limits.relic import relic_mass
from ringfisher.io.settings.limits import Limits, Survey

TRIALS, AT_ONCE = 200, 50


def survey_forecast(
    batches: Iterable[Mapping[str, Any]],
    survey: Survey,
    priors: Limits,
    false_alarm_rate: float,
    cosmology: str,
    seed: int,
) -> dict[str, Any]:
    """Under the names of survey.zarr. Each batch has an entry for each of its lenses."""
    by_lens: dict[str, list[Any]] = {}
    total: Any = 0
    for batch in batches:
        total = total + batch["rates"].sum(0)
        counts = np.array([cold(each, survey.subhalo_fraction).sum(1) for each in batch["rates"]])
        own = {"expected_subhaloes": counts[:, 0], "expected_line_of_sight": counts[:, 1]}
        for name, values in (dict(batch) | own).items():
            if name not in ("rates", "devices"):
                by_lens.setdefault(name, []).extend(values)
    each = np.add(by_lens["expected_subhaloes"], by_lens["expected_line_of_sight"])
    sizes, mean, grid = np.array(survey.sizes), total / len(each), Grid(priors)
    # A lens that cannot be fitted is not searched, and so raises no alarm.
    false = false_alarms(mean, false_alarm_rate * np.isfinite(by_lens["threshold"]).mean() + 1e-12)
    expected, truth = grid.expected(mean), cold(mean, survey.subhalo_fraction).sum(0) + false
    limits, informative = [], []
    for size in sizes:
        counts = np.random.default_rng([seed, size]).poisson(size * truth, (TRIALS, len(truth)))
        found = [
            grid.marginals(one)[0]
            for block in np.split(counts, TRIALS // AT_ONCE)
            for one in grid.log_likelihood(size * expected, size * false, block)
        ]
        limits.append(np.quantile([one.quantile(0.95) for one in found], [0.16, 0.5, 0.84]))
        informative.append(np.mean([math.isfinite(one.at_odds()[1]) for one in found]))
    low, median, high = np.transpose(limits)
    return by_lens | {
        "lenses": sizes,
        "expected_detections": sizes * each.mean(),
        "expected_detections_error": sizes
        * (each.std(ddof=1) / len(each) ** 0.5 if each[1:].size else np.nan),
        "expected_false_alarms": sizes * false.sum(),
        "half_mode_limit": median,
        "half_mode_limit_low": low,
        "half_mode_limit_high": high,
        "thermal_relic_limit": relic_mass(median, cosmology),
        "prior_only_share": 1 - np.array(informative),
        "effective_lenses": each.sum() ** 2 / max((each**2).sum(), 1e-300),
        "assumed_subhalo_fraction": survey.subhalo_fraction,
    }
