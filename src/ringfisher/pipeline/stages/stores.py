"""Gathering chunks into the result stores."""

import numpy as np

from ringfisher.errors import no_lens_left
from ringfisher.io.settings.limits import Limits, Survey
from ringfisher.io.settings.marginalization import Strength
from ringfisher.io.storage.chunks import Chunk
from ringfisher.io.storage.lenses import stack_padded
from ringfisher.pipeline.gathering import (
    Destination,
    Gathering,
    Member,
    Values,
    grouped,
    joined,
    merged,
)


def gather_transfer(store: Gathering, resolutions: list[int], strengths: list[Strength]) -> None:
    def combine(chunks: list[Chunk]) -> Values:
        cases, step = grouped(chunks, "resolution", "strength"), len(strengths)
        rows = [cases[start : start + step] for start in range(0, len(cases), step)]
        values: Values = {"resolution": resolutions, "strength": strengths}
        for name in ("transfer", "residual_fraction", "iterations", "solver_residual"):
            values[name] = [[joined(case, name) for case in row] for row in rows]
        for name in ("fisher", "macro_transfer"):
            values[name] = [joined(row[0], name) for row in rows]
        for name in ("strength_used", "effective_parameters"):
            values[name] = [[case[0][name] for case in row] for row in rows]
        return values

    store.write(combine)


def gather_populations(store: Gathering, models: list[str], shared: bool) -> None:
    def combine(chunks: list[Chunk]) -> Values:
        drawn = grouped(chunks, "model")
        values: Values = {"model": models, "x": drawn[0][0]["axis"], "y": drawn[0][0]["axis"]}
        for name in ("coefficients", "count"):
            values[name] = stack_padded([joined(batches, name) for batches in drawn])
        for name in ("expected_count", "convergence", "projected_convergence"):
            values[name] = stack_padded([batches[0][name] for batches in drawn])
        return values | {"power": np.nanmean(np.square(values["coefficients"]), axis=1)}

    store.write(combine, shared)


def gather_priors(store: Gathering) -> None:
    def combine(chunks: list[Chunk]) -> Values:
        curves, kinds = [chunk.read() for chunk in chunks], [c.wildcards["prior"] for c in chunks]
        return {name: [curve[name] for curve in curves] for name in curves[0]} | {"prior": kinds}

    store.write(combine)


def gather_maps(store: Gathering) -> None:
    store.write(merged)


gather_subhalos = gather_forecast = gather_search = gather_completeness = gather_maps


def gather_observations(store: Gathering, only_observed: bool) -> None:
    if only_observed and len(store.failures) == len(store.lenses):
        raise no_lens_left(store.failures)
    store.write(merged)


def gather_posterior(store: Gathering) -> None:
    made = (chunk.read() for chunk in store.chunks if not chunk.failure())
    names = sorted({str(name) for content in made for name in content["drawn"]})

    def combine(chunks: list[Chunk]) -> Values:
        own = merged(chunks)
        return dict.fromkeys(names, np.nan * own["diverging"]) | own | {"drawn": names}

    store.write(combine)


def gather_limits(
    store: Destination,
    chunks: list[Chunk],
    lenses: list[Member],
    roll: dict[str, str],  # every observed lens, with why it has had no jobs
    wanted: Limits,
    cosmology: str,
    models: list[str],
) -> None:
    from ringfisher.analysis.limits.sample import sample_limits  # SciPy would slow the others

    made = {lens.name: c.failure() or c.read for lens, c in zip(lenses, chunks, strict=True)}
    store.write_whole(sample_limits({**roll, **made}, wanted, cosmology, models))


def gather_survey(
    store: Destination,
    chunks: list[Chunk],
    weights: list[float],
    survey: Survey,
    priors: Limits,
    false_alarm_rate: float,
    cosmology: str,
    seed: int,
) -> None:
    from ringfisher.analysis.survey.forecast import survey_forecast

    batches = (chunk.read() for chunk in chunks)
    store.write_whole(
        survey_forecast(batches, weights, survey, priors, false_alarm_rate, cosmology, seed)
    )
