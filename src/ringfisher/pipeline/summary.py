"""The few lines that end a run: headline numbers, where to look, and what not to trust."""

import math
from collections.abc import Iterator

import pandas as pd

from ringfisher.io.storage.tables import read_table
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.status import is_done, leftovers

# Lenses, models or files that one line names; the tables have the rest.
MOST_LISTED = 6
NOISY = 0.2


def summary(plan: Plan) -> str:
    lines = [*_transfer(plan), *_populations(plan), *_forecasts(plan), *_places(plan)]
    return "\n".join([*lines, *(f"WARNING: {text}" for text in _warnings(plan))])


def _transfer(plan: Plan) -> Iterator[str]:
    config = plan.config
    lens, strength = config.fiducial_lens, config.fiducial_strength
    prior = "λ from the evidence" if isinstance(strength, str) else f"λ = {strength:g}"
    if (lenses := _table(plan, "lenses")) is not None:
        means = [f"{row.lens} {row.mean_transfer:.3g}" for row in lenses.itertuples()]
        yield f"Mean T, {config.fiducial_resolution}² source, {prior}: {_listed(means)}"
    if (cases := _table(plan, "cases")) is not None and len(config.source.resolutions) > 1:
        # By position, because the table rounds the strengths.
        strengths = config.prior.strengths
        rows = cases[cases.lens == lens].iloc[strengths.index(strength) :: len(strengths)]
        means = [f"{row.resolution}² {row.mean_transfer:.3g}" for row in rows.itertuples()]
        yield f"Mean T of {lens} by source resolution: {_listed(means)}"


def _populations(plan: Plan) -> Iterator[str]:
    if (fits := _table(plan, "power_law")) is None:
        return
    if "lens" in fits:
        fits = fits[fits.lens == plan.config.fiducial_lens]
    slopes = [
        f"{row.model} {'none' if math.isnan(row.slope) else format(row.slope, '.2f')}"
        + ("" if math.isnan(row.slope_error) else f" ± {row.slope_error:.2f}")
        for row in fits.itertuples()
    ]
    yield f"Slope α of the power spectrum, P ∝ k^−α: {_listed(slopes)}"


def _forecasts(plan: Plan) -> Iterator[str]:
    config = plan.config
    lens, first = config.fiducial_lens, next(iter(config.populations.models))
    if (table := _table(plan, "detections")) is not None:
        rows = table[table.lens == lens].itertuples()
        counts = [f"{row.model} {row.expected_detections:.3g}" for row in rows]
        yield f"Haloes detectable in {lens}, Δχ² ≥ {config.subhalos.threshold:g}: {_listed(counts)}"
    if (table := _table(plan, "lenses_needed")) is not None and len(config.populations.models) > 1:
        rows = table[(table.lens == lens) & (table.model != first)].itertuples()
        counts = [f"{row.model} {_lens_count(row.lenses_needed)}" for row in rows]
        level = f"{config.forecast.significance:g}σ"
        yield f"Lenses like {lens} needed to reject {first} at {level}: {_listed(counts)}"


def _places(plan: Plan) -> Iterator[str]:
    yield f"Results are in {plan.config.output}"
    if left := sum(not is_done(plan, job) for job in plan.targets if "stamp" in job.inputs):
        yield f"{left} stores, tables and figures are still to be made."
    else:
        yield "Start with figures/ and tables/lenses.csv, or with `ringfisher report`."


def _warnings(plan: Plan) -> Iterator[str]:
    config = plan.config
    if (lenses := _table(plan, "lenses")) is not None and "poor_fit" in lenses:
        # The cell of a simulated lens is empty.
        for row in lenses[lenses.poor_fit.eq(True)].itertuples():
            yield (
                f"the fit of {row.lens} is poor or did not converge (reduced χ² "
                f"{row.reduced_chi2:.3g}), so do not trust its results. See figures/observation."
            )
    if lenses is not None and "noise_share" in lenses:
        for row in lenses[lenses.noise_share > NOISY].itertuples():
            yield (
                f"about {row.noise_share:.0%} of a halo's Δχ² in {row.lens} comes from noise in "
                "its reconstructed source, so its sensitivity is optimistic."
            )
    simulated = any(not lens.is_observed for lens in config.lenses.values())
    forecasts = config.subhalos.masses or config.forecast.significance
    if simulated and forecasts and config.detector.noise is None:
        yield (
            "detector.noise is not set, so the forecasts for simulated lenses take the noise to be "
            "as bright as the source's peak. Set it before you quote them."
        )
    if stale := [str(path.relative_to(config.output)) for path in leftovers(plan)]:
        yield f"left from an earlier configuration, and no part of this run: {_listed(stale)}"


def _table(plan: Plan, name: str) -> pd.DataFrame | None:
    """None unless this run made it: a run may be asked for some of its files only."""
    job = plan.jobs.get(name)
    return read_table(plan.config.output / job.outputs[0]) if job and is_done(plan, job) else None


def _lens_count(count: float) -> str:
    if math.isnan(count):
        return "too few realisations to say"
    return "too many to count" if math.isinf(count) else f"{count:,.0f}"


def _listed(items: list[str]) -> str:
    more = f", and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more
