"""A sample's limit and band powers, under the names of limits.zarr."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ringfisher.analysis.limits.band_powers import Scores, measured
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.intervals import intervals
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.reach import Reach
from ringfisher.io.settings.limits import Limits
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations

USED = "ok"
BY_BAND = ("power", "power_error", "power_upper_limit", "curl_power", "curl_power_error")
OF_THE_SEARCH = ("effective_threshold", "false_alarm_rate", "calibration", "half_significance")
# Reads one lens's `contribution`, as it was stored.
Reader = Callable[[], Mapping[str, Any]]


def sample_limits(
    lenses: Mapping[str, Reader | str], wanted: Limits, cosmology: str, models: list[str]
) -> dict[str, Any]:
    """A lens that has no results has the reason in place of its reader."""
    bands, rows, used = len(wanted.bands) - 1, [], []

    def counted() -> Iterator[tuple[Counts, float]]:
        """One at a time, since each takes megabytes. It fills the `rows` as it goes."""
        for read in lenses.values():
            rows.append(row := _blank(bands, len(models)) | {"status": read})
            if not isinstance(read, str):
                lens = read()
                row["status"] = f"Poor fit. {lens['faults']}" if lens["faults"] else USED
                if not lens["faults"]:
                    counts = counts_of(lens, wanted)
                    row |= _numbers(lens, counts) | _powers(_scores(lens), lens)
                    used.append(read)
                    yield counts, 1
        if not used:
            anywhere = Relations(Sightline(cosmology, 0.5, 1))
            yield Counts.of(Reach.blind(wanted.model, anywhere), 1e-12, [], wanted), 1

    found = intervals(Likelihood.of(Counts.pooled(counted())), cosmology)
    by_lens = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    shares = by_lens.pop("information")
    return {
        "lens": list(lenses),
        "model": models,
        "band_k_min": wanted.bands[:-1],
        "band_k_max": wanted.bands[1:],
        "information_share": shares / max(np.nansum(shares), 1e-300),
        **found,
        **by_lens,
        **_together(by_lens, used, bands),
    }


def counts_of(lens: Mapping[str, Any], priors: Limits) -> Counts:
    return Counts.of(Reach.stored(lens, "reach"), lens["false_alarm_rate"], lens["masses"], priors)


def _blank(bands: int, models: int) -> dict[str, Any]:
    counts = "detections", "expected_subhaloes", "expected_line_of_sight"
    numbers = *counts, *OF_THE_SEARCH, "information", "curl_probability"
    return {
        **dict.fromkeys(numbers, np.nan),
        **dict.fromkeys((*BY_BAND, "effective_k", "cold_power"), np.full(bands, np.nan)),
        "predicted_power": np.full((models, bands), np.nan),
    }


def _numbers(lens: Mapping[str, Any], counts: Counts) -> dict[str, Any]:
    subhaloes, field = np.sum(counts.usual(), axis=1)
    return {name: lens[name] for name in OF_THE_SEARCH} | {
        "detections": float(len(lens["masses"])),
        "expected_subhaloes": subhaloes,
        "expected_line_of_sight": field,
        "information": counts.information(),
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
