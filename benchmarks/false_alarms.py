"""The search on random mocks with 1 % multipoles and a wrong PSF: how often it cries halo."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.stats import binom

import ringfisher
from benchmarks import rough_lenses
from benchmarks.measuring import resumable
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Pass, search
from ringfisher.analysis.search.threshold import threshold
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Distances

# None of these was looked at while the threshold was calibrated.
SEEDS = range(1000, 1200)
RATES = (0.05, 0.02, 0.01)
DISTANCES = Distances.at("Planck18", 0.5, 1.0)


def drawn(seed: int) -> RandomLens:
    """On coarser pixels than HST's, so that hundreds can be searched."""
    return RandomLens.draw(seed, pixels=64, pixel_scale=0.08).imperfect()


def fitted(lens: RandomLens, resolution: int | None = 30) -> ObservedFit:
    with tempfile.TemporaryDirectory() as folder:
        entry = lens.write(Path(folder)) | {"reconstruction": {"resolution": resolution}}
        config = ringfisher.load_config(lenses={"mock": entry})
        whole = load_observed(settings := config.lenses["mock"])
    return fit_observed(whole, settings, config.macro, 2, torch.device("cpu"))


def first_pass(fit: ObservedFit, rate: float) -> Pass:
    wanted = Search(false_alarm_rate=rate)
    return Pass.first(fit, wanted, HaloPrior(DISTANCES))


def searched(fit: ObservedFit, rate: float) -> dict[str, Any]:
    """The first candidate, and whether there is a detection at each of `RATES` up to `rate`."""
    found = search(first_pass(fit, rate))
    best, levels = found.candidates[0], [threshold(each, found.places) for each in RATES]
    x, y = best.halo.place + fit.framing.origin
    return {
        "significance": best.significance,
        "x": x,
        "y": y,
        "faults": best.faults,
        "places": found.places,
        "linear": float(np.nanmax(found.first.significance)),
        "spread": float(np.nanstd(found.first.significance)),
        "over": [best.significance >= level for level in levels],
        "detected": [bool(replace(found, threshold=level).detections) for level in levels],
    }


def halo_free(seed: int) -> dict[str, Any]:
    return searched(fitted(drawn(seed)), max(RATES))


def rough(seed: int) -> dict[str, Any] | None:
    """None if it is refused."""
    try:
        return searched(fitted(rough_lenses.drawn(seed), None), max(RATES))
    except ringfisher.RingfisherError:
        return None


def report(yardstick: float) -> Iterator[str]:
    yield from counted(resumable(halo_free, [(seed,) for seed in SEEDS]))
    yield "with real galaxies as sources, and half of them rough:"
    yield from counted([row for row in resumable(rough, [(seed,) for seed in SEEDS]) if row])


def counted(rows: list[dict[str, Any]]) -> Iterator[str]:
    spread, places = (np.median([row[name] for row in rows]) for name in ("spread", "places"))
    yield f"{len(rows)} mocks; the median map has a spread of {spread:.2f} and N = {places:.0f}"
    for index, rate in enumerate(RATES):
        over, detected = (sum(row[name][index] for row in rows) for name in ("over", "detected"))
        low, high = binom.interval(0.95, len(rows), rate)
        yield (
            f"rate {rate:g}: {over} over the threshold and {detected} detected; "
            f"{rate * len(rows):g} expected ({low:.0f} to {high:.0f})"
        )
