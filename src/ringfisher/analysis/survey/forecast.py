"""The detections and the limit to expect of many such lenses, if dark matter is cold."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ringfisher.analysis.limits.check import checked
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.marginal import Marginal
from ringfisher.analysis.limits.reach import Reach
from ringfisher.analysis.limits.relic import relic_mass
from ringfisher.analysis.limits.universe import USUAL_FRACTION, Universe
from ringfisher.io.settings.limits import Limits, Survey

TRIALS, AT_ONCE = 200, 50


def survey_forecast(
    batches: Iterable[Mapping[str, Any]],
    weights: Sequence[float],
    survey: Survey,
    priors: Limits,
    false_alarm_rate: float,
    cosmology: str,
    seed: int,
) -> dict[str, Any]:
    """Under the names of survey.zarr. Each simulated lens stands for its `weights` of them."""
    average, by_lens = average_lens(batches, weights, survey, priors, false_alarm_rate)
    truth = replace(
        Universe.usual(priors), subhalo_fraction=survey.subhalo_fraction, false_alarms=1
    )
    sizes, limits = np.array(survey.sizes), []
    for size in sizes:
        counts = average.times(size)
        likelihood = Likelihood.of(replace(counts, found=counts.expected(truth)), power=0.5)
        found = trials(likelihood, np.random.default_rng([seed, size]))
        # Priors that shut out the simulated universe would give a real survey no limit either.
        explained = checked(likelihood.counts.found, likelihood.best).passed
        limits.append([each.at_odds()[1] if explained else np.nan for each in found])
    ends = np.nan_to_num(limits, nan=priors.half_mode_mass[1])
    low, median, high = np.quantile(ends, [0.16, 0.5, 0.84], axis=1)
    each = np.add(by_lens["expected_subhaloes"], by_lens["expected_line_of_sight"])
    each *= survey.usable_share * np.divide(weights, np.mean(weights))
    error = each.std(ddof=1) / len(each) ** 0.5 if each[1:].size else np.nan
    return by_lens | {
        "weight": weights,
        "lenses": sizes,
        "expected_detections": sizes * each.mean(),
        "expected_detections_error": sizes * error,
        "expected_false_alarms": sizes * average.false.sum(),
        "half_mode_limit": median,
        "half_mode_limit_low": low,
        "half_mode_limit_high": high,
        "thermal_relic_limit": relic_mass(median, cosmology),
        "prior_only_share": np.isnan(limits).mean(1),
        "effective_lenses": each.sum() ** 2 / max((each**2).sum(), 1e-300),
        "assumed_subhalo_fraction": survey.subhalo_fraction,
    }


def average_lens(
    batches: Iterable[Mapping[str, Any]],
    weights: Sequence[float],
    survey: Survey,
    priors: Limits,
    false_alarm_rate: float,
) -> tuple[Counts, dict[str, Any]]:
    """And the entries that the `batches` have for each of their lenses."""
    by_lens: dict[str, list[Any]] = {"expected_subhaloes": [], "expected_line_of_sight": []}

    def counted() -> Iterator[Counts]:
        for batch in batches:
            for name, values in batch.items():
                if not name.startswith(("reach", "devices")):
                    by_lens.setdefault(name, []).extend(values)
            for index, threshold in enumerate(batch["threshold"]):
                # A lens that cannot be fitted is not searched, and so raises no alarm.
                rate = false_alarm_rate if np.isfinite(threshold) else 1e-12
                lens = Counts.of(Reach.stored(batch, f"reach.{index}"), rate, [], priors)
                subhaloes, field = np.sum(lens.usual(), axis=1)
                subhaloes *= survey.subhalo_fraction / USUAL_FRACTION
                by_lens["expected_subhaloes"].append(subhaloes)
                by_lens["expected_line_of_sight"].append(field)
                yield lens

    shares = survey.usable_share * np.divide(weights, sum(weights))
    return Counts.pooled(zip(counted(), shares, strict=True)), by_lens


def trials(likelihood: Likelihood, rng: np.random.Generator) -> Iterator[Marginal]:
    """The half-mode mass's likelihood in Poisson samples about the counts of that `likelihood`."""
    mean = likelihood.counts.found
    for _ in range(TRIALS // AT_ONCE):
        for logs in likelihood.log_weights(rng.poisson(mean, (AT_ONCE, len(mean)))):
            yield likelihood.half_mode_mass(logs)
