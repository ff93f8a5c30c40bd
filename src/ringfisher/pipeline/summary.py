"""The few lines that end a run: headline numbers, where to look, and what not to trust."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import yaml

from ringfisher.analysis.limits.band_powers import LEAST_CURL_PROBABILITY
from ringfisher.io.settings.config import Config
from ringfisher.io.storage.atomic import atomically
from ringfisher.pipeline.jobs import Jobs
from ringfisher.pipeline.run import left_out
from ringfisher.pipeline.status import Results

if TYPE_CHECKING:
    from xarray import Dataset

# Lenses, models or files that one line names; the tables have the rest.
MOST_LISTED = 6
# Warnings on the terminal; summary.txt has all.
MOST_WARNINGS = 12
# Of k²P/2π. docs/limits.md has what injected fields give.
HIGHEST_LINEAR_POWER = 3e-4
# Below this effective number of lenses, a survey's forecast and its error are both rough.
FEWEST_LENSES = 20
# Chains have converged within these: effective draws, R-hat, and the share that diverge.
FEWEST_DRAWS, HIGHEST_R_HAT, MOST_DIVERGING = 50, 1.05, 0.02


def record(jobs: Jobs) -> str:
    """Writes the summary and the settings beside the results, and returns it abridged."""
    config, text = jobs.run.config, summary(Results(jobs))
    files = {"summary.txt": f"{text}\n", "resolved-config.yaml": config_yaml(config)}
    for name, content in files.items():
        with atomically(config.output / name) as partial:
            partial.write_text(content, encoding="utf-8")
    head, *warnings = text.split("\nWARNING: ")
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [f"and {len(warnings) - MOST_WARNINGS} more, in summary.txt."]
    return "\nWARNING: ".join([head, *warnings])


def config_yaml(config: Config) -> str:
    """Every setting, as a file that `load_config` reads back."""
    values = json.loads(config.model_dump_json())
    for name, lens in config.lenses.items():
        if not lens.is_observed:
            values["lenses"][name] = lens.parameters.model_dump()
    if config.sample:  # an input file like the others, and the only home of its rows
        values["sample"] = str(config.sample.file)
        values["lenses"] = {n: v for n, v in values["lenses"].items() if n not in config.rows}
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)


def summary(made: Results) -> str:
    lines = [*_sample(made), *_transfer(made), *_populations(made), *_forecasts(made)]
    lines += [*_candidates(made), *_completeness(made), *_posterior(made), *_limits(made)]
    lines += [*_survey(made), *_places(made)]
    return "\n".join([*lines, *(f"WARNING: {text}" for text in _warnings(made))])


def _sample(made: Results) -> Iterator[str]:
    if made.fits or (made.failures and not made.left):
        poor = sum(is_poor for is_poor, _ in made.fits.values())
        yield (
            f"Observed lenses: {len(made.fits) - poor} fitted well, {poor} poorly, "
            f"{len(made.failures)} without results"
        )


def _transfer(made: Results) -> Iterator[str]:
    config = made.config
    lens, strength = made.fiducial_lens, config.fiducial_strength
    prior = "λ from the evidence" if isinstance(strength, str) else f"λ = {strength:g}"
    if (lenses := made.table("lenses")) is not None:
        rows = lenses[~lenses.lens.isin([*made.failures, *made.run.only_fitted])]
        means = [f"{row.lens} {row.mean_transfer:.3g}" for row in rows.itertuples()]
        yield f"Mean T, {config.fiducial_resolution}² source, {prior}: {_listed(means)}"
    if (cases := made.table("cases", lens)) is not None and len(config.source.resolutions) > 1:
        # By position, because the table rounds the strengths.
        strengths = config.prior.strengths
        rows = cases.iloc[strengths.index(strength) :: len(strengths)]
        means = [f"{row.resolution}² {row.mean_transfer:.3g}" for row in rows.itertuples()]
        yield f"Mean T of {lens} by source resolution: {_listed(means)}"


def _populations(made: Results) -> Iterator[str]:
    if (fits := made.table("power_law", made.fiducial_lens)) is None:
        return
    slopes = [
        f"{row.model} {'none' if math.isnan(row.slope) else format(row.slope, '.2f')}"
        + ("" if math.isnan(row.slope_error) else f" ± {row.slope_error:.2f}")
        for row in fits.itertuples()
    ]
    yield f"Slope α of the power spectrum, P ∝ k^−α: {_listed(slopes)}"


def _forecasts(made: Results) -> Iterator[str]:
    config = made.config
    lens, first = made.fiducial_lens, next(iter(config.populations.models))
    if (table := made.table("detections", lens)) is not None:
        rows = table.itertuples()
        counts = [f"{row.model} {row.expected_detections:.3g}" for row in rows]
        level = table.threshold.max() if len(table) else config.subhalos.threshold
        yield f"Haloes detectable in {lens}, Δχ² ≥ {level:g}: {_listed(counts)}"
    if (table := made.table("lenses_needed", lens)) is not None and len(table) > 1:
        rows = table[table.model != first].itertuples()
        counts = [f"{row.model} {_lens_count(row)}" for row in rows]
        level = f"{config.forecast.significance:g}σ"
        yield f"Lenses like {lens} needed to reject {first} at {level}: {_listed(counts)}"


def _candidates(made: Results) -> Iterator[str]:
    """Every one that reached its threshold."""
    if (table := made.table("candidates")) is None or table.empty:
        return
    high = table[table.significance >= table.threshold]
    yield (
        f"Perturbers: {table.detected.sum()} detected in {table.lens.nunique()} lenses searched, "
        f"at a false-alarm rate of {made.config.search.false_alarm_rate:g} a lens"
    )
    false = table.lens[table.negative_significance >= table.threshold].nunique()
    yield f"  Negative mass, which can only be a false alarm, reaches the threshold in {false}"
    for row in high.sort_values("detected", ascending=False, kind="stable").itertuples():
        verdict = "DETECTED" if row.detected else f"Not detected. {row.doubts}"
        yield (
            f"  {row.lens} at ({row.x:.2f}″, {row.y:.2f}″): {row.significance:.1f}σ, "
            f"Δ ln Z = {row.delta_ln_z:.1f}, {row.mass_1kpc:.2g} M☉ within 1 kpc"
            f"{', with light' * row.luminous}. {verdict}"
        )


def _completeness(made: Results) -> Iterator[str]:
    if (table := made.table("completeness")) is None or table.empty:
        return
    yield f"Completeness: {table.detected.sum()} of {table.injected.sum()} injected haloes detected"
    table = table.drop_duplicates("lens")
    reached = table.half_mass < math.inf
    if masses := [f"{row.lens} {row.half_mass:.2g}" for row in table[reached].itertuples()]:
        yield f"  Half are, at the best place, from M200 in M☉ of: {_listed(masses)}"
    if never := list(table.lens[~reached]):
        yield (
            f"  NO LIMIT, since under half are at every mass tried: {_listed(never)}. See why in "
            "tables/injections.csv, and raise subhalos.masses if they were only too light."
        )


def _posterior(made: Results) -> Iterator[str]:
    if (table := made.table("posterior")) is None or table.empty:
        return
    settled = (table.effective_draws >= FEWEST_DRAWS) & (table.r_hat <= HIGHEST_R_HAT)
    doubted = table.lens[~(settled & (table.diverging <= MOST_DIVERGING))].unique()
    yield (
        f"Posterior: {table.lens.nunique()} lenses sampled, with at least "
        f"{table.effective_draws.min():.0f} effective draws"
    )
    if len(doubted):
        yield (
            f"  NOT CONVERGED: {_listed(list(doubted))}. Raise posterior.draws, and look at their "
            "fits and at tables/posterior.csv before you quote them."
        )


def _limits(made: Results) -> Iterator[str]:
    if (store := made.store("limits")) is None:
        return
    used, expected = (
        store.detections.notnull(),
        store.expected_subhaloes + store.expected_line_of_sight,
    )
    yield (
        f"Limit, from {int(store.detections.sum())} detection(s) in {int(used.sum())} lenses; cold "
        f"dark matter with a subhalo fraction of 0.01 gives {float(expected.sum()):.2g}, and false "
        f"alarms {float(store.false_alarm_rate.sum()):.2g}"
    )
    yield from (f"  {line}" for line in _intervals(store))
    if not used.all():
        yield f"  Left out: {', '.join(store.lens.values[~used.values])}"
    if (store.sample_power_upper_limit > HIGHEST_LINEAR_POWER).any():
        yield (
            f"  Band powers and limits over {HIGHEST_LINEAR_POWER:g} are beyond the linear "
            "response, and can be half of the truth."
        )
    if (chance := float(store.sample_curl_probability)) < LEAST_CURL_PROBABILITY:
        yield (
            f"  The band powers fail their null test (p = {chance:.1g}), so they may be a "
            "misfit's. Take them as upper limits."
        )


def _intervals(store: "Dataset") -> Iterator[str]:
    mass, fraction, relic, dense = (store.isel(parameter=index) for index in range(4))
    if mass["median"].isnull():
        yield f"NO LIMIT. {mass.verdict.item()}"
        return
    if mass.low_at_odds.notnull():
        yield f"Half-mode mass: > {float(mass.low_at_odds):.2g} M☉, at odds of 20 to 1."
    if mass.high_at_odds.isnull():
        yield f"Half-mode mass: no upper limit. {mass.verdict.item()}"
    else:
        yield (
            f"Half-mode mass: < {float(mass.high_at_odds):.2g} M☉, or a thermal relic > "
            f"{float(relic.low_at_odds):.2g} keV, at odds of 20 to 1. {mass.verdict.item()}"
        )
        yield (
            f"  There, {float(store.concentration_share):.0%} of the fall in detections is from "
            "lower concentrations, and the rest from fewer haloes. tables/limit_priors.csv says "
            "how far each prior moves it."
        )
    for name, row in (("Subhalo fraction", fraction), ("Dense subhaloes' share", dense)):
        ends = {">": float(row.low_at_odds), "<": float(row.high_at_odds)}
        limits = " and ".join(f"{sign} {v:.2g}" for sign, v in ends.items() if math.isfinite(v))
        yield f"{name}: {limits or 'no limit'}. {row.verdict.item()}"


def _survey(made: Results) -> Iterator[str]:
    if (store := made.store("survey")) is None:
        return
    last = store.isel(lenses=-1)
    limit = f"half-mode mass < {float(last.half_mode_limit):.2g} M☉ at odds of 20 to 1"
    if last.prior_only_share >= 0.5:
        limit = "most such surveys set no limit"
    yield (
        f"A survey of {int(last.lenses):,} lenses: {float(last.expected_detections):.3g} ± "
        f"{float(last.expected_detections_error):.2g} detections and "
        f"{float(last.expected_false_alarms):.3g} false alarms; {limit}."
    )
    if store.effective_lenses < FEWEST_LENSES:
        yield (
            f"  That rests on about {float(store.effective_lenses):.0f} of the "
            f"{len(store.lens):,} lenses that were simulated. Simulate more before you quote it."
        )


def _places(made: Results) -> Iterator[str]:
    yield f"Results are in {made.config.output}"
    if left := made.left:
        yield f"{left} stores, tables and figures are still to be made."
    else:
        table = "tables/lenses.csv" if made.run.sweeps else "tables/"
        yield f"Start with figures/ and {table}, or with `ringfisher report`."


def _warnings(made: Results) -> Iterator[str]:
    config = made.config
    yield from (device for device in made.devices() if not device.startswith(("cpu", "cuda")))
    simulated = any(not lens.is_observed for lens in config.lenses.values())
    forecasts = config.subhalos.masses or config.forecast.significance
    if simulated and forecasts and not config.detector.has_noise:
        yield (
            "detector.noise is not set, so the forecasts for simulated lenses take the noise to be "
            "as bright as the source's peak. Set it before you quote them."
        )
    if stale := made.leftovers():
        yield f"left from an earlier configuration, and no part of this run: {_listed(stale)}"
    # Last come those that grow with the number of lenses, which the terminal may cut short.
    yield from made.run.redshift_warnings
    if config.fiducial_lens != made.fiducial_lens:
        yield f"{made.fiducial_lens} stands in for the fiducial lens, {config.fiducial_lens}."
    yield from (left_out(*each) for each in made.failures.items())
    yield from (f"{name} has no posterior: {why}" for name, why in made.unsampled.items())
    yield from (f"POOR FIT of {name}: {text}" for name, (poor, text) in made.fits.items() if poor)
    yield from made.run.doubts
    yield from (f"{name}: {text}" for name, (poor, text) in made.fits.items() if text and not poor)


def _lens_count(row: Any) -> str:
    """With its range, which is wide once it far exceeds the number of realisations."""
    if math.isnan(count := row.lenses_needed):
        return "too few realisations to say"
    ends = f"{row.lenses_needed_low:,.0f} to {row.lenses_needed_high:,.0f}".replace("inf", "∞")
    return "too many to count" if math.isinf(count) else f"{count:,.0f} ({ends})"


def _listed(items: list[str]) -> str:
    more = f", and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more
