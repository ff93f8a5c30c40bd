"""Whether half of the haloes are detected at the limit that `completeness` gives a map.

Each lens's limit is measured first. Further haloes then test it, at masses about that limit. In a
mock lenstronomy draws them, and the lens is fitted from its files again. In a real lens they are
planted, as those of the measurement were. The mocks' further haloes also test a place's errors.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from scipy.special import log_expit

import ringfisher
from benchmarks import archive, rough_lenses
from benchmarks.coverage import Dense
from benchmarks.false_alarms import fitted
from benchmarks.measuring import peak_gigabytes, resumable, timed
from benchmarks.random_lenses import Z_LENS, Z_SOURCE, RandomLens
from ringfisher.analysis.completeness.curve import Curve
from ringfisher.analysis.completeness.planting import hosting
from ringfisher.analysis.completeness.trials import Trials
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.limits.lens import predictions
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Pass, search
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.completeness import Completeness
from ringfisher.io.settings.haloes import Subhalos
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Sightline
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens

# Smooth mocks with real galaxies as sources. None is masked, which would make its fit poor.
SEEDS, SIGNAL_TO_NOISE = (2100, 2112, 2104, 2106, 2108, 2114), np.geomspace(2000, 50, 6)
# Odd ones of the SLACS table.
ROWS = 7, 11, 19
MASSES = np.geomspace(1e8, 1e12, 9)
# Than field haloes. Under an S/N of about 500, none of those could be detected at any mass.
DENSER = 6
# In dex, of a further halo's mass from the limit at its place.
OFFSETS = (-0.3, -0.1, 0.1, 0.3)

Verdict = Callable[[Trials, Halo], dict[str, Any]]


def checked(fit: ObservedFit, sightline: Sightline, verdict: Verdict) -> dict[str, Any]:
    wanted, priors = Search(), HaloPrior(sightline.at_lens)
    relations = Dense(sightline, "colossus", factor=DENSER)
    mapped = SubhaloMap.of(fit, Subhalos(masses=MASSES), relations, False)
    real = search(Pass.first(fit, wanted, priors))
    found = {name: getattr(real, name) for name in ("threshold", "effective_threshold")}
    found["candidate_detected"] = [True] * len(real.detections)
    last = real.last.fit.lean()
    del real
    trials = Trials(fit.smooth, mapped, found, wanted, priors)
    seconds, measured = timed(lambda: trials.results(Completeness().haloes, 0))
    further, rng = [], np.random.default_rng(1)
    for offset in OFFSETS if measured["half_mass"] < math.inf else ():
        halo, mass, _ = trials.drawn(measured["half_significance"], rng)
        dex = min(offset, math.log10(MASSES[-1] / mass))
        halo = trials.halo_at(tuple(halo.place), mass * 10**dex)
        further.append(verdict(trials, halo) | {"dex": dex})
    kept = {name: np.asarray(v).tolist() for name, v in measured.items() if name != "searched"}
    predicted = tuple(each / last.scatter**0.5 for each in predictions(last, measured))
    pairs = predicted, measured["injection_detected"]
    kept["excess"] = Curve(level := found["effective_threshold"], *pairs).half() / level
    kept["threshold_mass"] = trials.lightest(found["threshold"])
    return kept | {"further": further, "seconds": seconds, "gigabytes": peak_gigabytes()}


def redrawn(lens: RandomLens, trials: Trials, halo: Halo) -> dict[str, Any]:
    """Its θ_E and its source's place make up for the halo, so that it stays the lens it was."""
    fit, truth = trials.fit, lens.truth
    radius = hosting(fit.lens, halo).einstein_radius - fit.lens.einstein_radius
    theta, weights = fit.theta.mean(1), fit.cell_information / fit.cell_information.sum()
    dx, dy = (weights @ (hosting(fit.lens, halo).trace(theta) - fit.lens.trace(theta))).tolist()
    moved = replace(
        lens,
        truth=truth | {"einstein_radius": truth["einstein_radius"] + radius},
        picture=lambda beta: lens.picture(beta - complex(dx, dy)),
    )
    place = halo.place + fit.framing.origin
    anew = fitted(moved.with_halo(*place, halo.scale_convergence, math.exp(halo.values[3])), None)
    (there,) = Lens([halo]).shifted(*(place - anew.framing.origin - halo.place)).haloes
    found = search(Pass.first(anew, trials.wanted, trials.priors))
    pulls = [((d.halo.place - there.place) / d.errors[:2]).tolist() for d in found.detections]
    return trials.verdict(there, found) | {"pulls": min(pulls, key=np.linalg.norm, default=None)}


def mock_checked(seed: int) -> dict[str, Any]:
    lens = replace(rough_lenses.drawn(seed), snr=SIGNAL_TO_NOISE[SEEDS.index(seed)])
    sightline = Sightline("Planck18", Z_LENS, Z_SOURCE)
    return checked(fitted(lens, None), sightline, partial(redrawn, lens))


def real_checked(row: int) -> dict[str, Any]:
    config = ringfisher.load_config(lenses={"real": archive.entry("slacs", row)})
    whole = load_observed(settings := config.lenses["real"])
    fit = fit_observed(whole, settings, config.macro, 2, torch.device("cpu"))
    sightline = Sightline("Planck18", settings.redshifts.lens, settings.redshifts.source)
    return checked(fit, sightline, partial(Trials.tried, rng=np.random.default_rng(2)))


def half_way(offset: np.ndarray, found: np.ndarray) -> float:
    """Where a logistic curve through the successes crosses a half."""

    def cost(p: np.ndarray) -> float:
        return float(-log_expit(np.where(found, 1, -1) * np.exp(p[1]) * (offset - p[0])).sum())

    return float(minimize(cost, [0, 1.5], bounds=[(-1, 1), (0, 4)]).x[0])


def summary(rows: list[dict[str, Any]], yardstick: float) -> Iterator[str]:
    table = pd.DataFrame(rows)
    known = table[table.half_mass < math.inf]
    yield f"{len(known)} of {len(table)} have a limit under {MASSES[-1]:.0e} M☉"
    for row in known.itertuples():
        yield (
            f"  {row.half_significance:.1f}σ for a threshold of {row.threshold:.1f}; "
            f"{row.half_mass:.1e} M☉ ({row.half_mass_low:.1e} to {row.half_mass_high:.1e})"
        )
    for row in table[table.half_mass == math.inf].itertuples():
        found, top = row.injection_detected, max(row.injection_predicted_significance)
        yield f"  none: {sum(found)} of {len(found)} are detected, at up to {top:.1f}σ"
    if known.empty:
        return
    ratio = (known.half_significance / known.threshold).median()
    higher = np.log10(known.half_mass / known.threshold_mass).median()
    yield f"in the median that is {ratio:.2f} thresholds, and {higher:.2f} dex over their mass"
    yield f"by a limit's Δχ², half are at {known.excess.round(2).tolist()} effective thresholds"
    further = pd.DataFrame([each for row in rows for each in row["further"]])
    dex, found = further.dex.to_numpy(), further.detected.to_numpy()
    samples = np.random.default_rng(0).integers(0, len(dex), (200, len(dex)))
    half, error = half_way(dex, found), np.std([half_way(dex[i], found[i]) for i in samples])
    yield f"{found.sum()} of {len(found)} more are detected: half at {half:+.2f} ± {error:.2f} dex"
    yield (
        f"a lens with a limit takes {known.seconds.median() / yardstick:.0f} yardsticks, at most "
        f"{table.seconds.max() / yardstick:.0f} and {table.gigabytes.max():.1f} GB"
    )


def report(yardstick: float) -> Iterator[str]:
    yield from summary(rows := resumable(mock_checked, [(seed,) for seed in SEEDS]), yardstick)
    for ratio, row in zip(SIGNAL_TO_NOISE, rows, strict=True):
        if pulls := [each["pulls"] for each in row["further"] if each["detected"]]:
            size = np.sqrt(np.mean(np.square(pulls)))
            yield f"at an S/N of {ratio:.0f}, {len(pulls)} places are {size:.1f} errors off, r.m.s."
    if not archive.ARCHIVE.exists():
        yield f"skipped SLACS: there are no data in {archive.ARCHIVE}. Set RINGFISHER_DATA."
        return
    yield "SLACS:"
    yield from summary(resumable(real_checked, [(row,) for row in ROWS]), yardstick)
