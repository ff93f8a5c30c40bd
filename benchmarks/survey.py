"""The shipped Euclid survey: what it costs, what it forecasts, and how often its limit misleads."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

import ringfisher
from benchmarks.measuring import timed
from benchmarks.real_lenses import ROOT
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.universe import Universe
from ringfisher.analysis.survey.forecast import average_lens, trials
from ringfisher.io.storage.chunks import read_chunk
from ringfisher.io.storage.keys import recorded_key

EXAMPLE = ROOT / "workflow" / "configs" / "euclid_survey.yaml"
SIZES = 10_000, 100_000
TRUTHS = {
    "cold": Universe(),
    "cold, half detected": Universe(completeness=0.5),
    "cold, c × 0.9": Universe(subhalo_concentration=0.9, field_concentration=0.9),
    "3e9, subhaloes' c × 2.5": Universe(3e9, subhalo_concentration=2.5),
}
WARM, LARGER = (3e9, 3e10, 3e11), (10_000, 30_000, 100_000, 300_000, 1_000_000)


def average(folder: Path) -> Counts:
    config, results = ringfisher.load_config(folder / "config.yaml"), folder / "results"
    files = sorted(results.glob("chunks/_shared/survey-*"), key=lambda p: (len(p.name), p.name))
    keys = [str(recorded_key(results, str(path.relative_to(results)))) for path in files]
    weights = ringfisher.open_store(results / "survey.zarr").weight.values
    rate = config.search.false_alarm_rate
    priors = config.limits.settled(rate)
    return average_lens(map(read_chunk, files, keys), weights, config.survey, priors, rate)[0]


def stated(counts: Counts, truth: Universe) -> np.ndarray:
    """[end, trial] the half-mode masses between which each sample puts it. NaN is no limit."""
    likelihood = Likelihood.of(replace(counts, found=counts.expected(truth)), power=0.5)
    return np.transpose([each.at_odds() for each in trials(likelihood, np.random.default_rng(0))])


def statements(lens: Counts) -> Iterator[str]:
    for name, truth in TRUTHS.items():
        for size in SIZES:
            low, high = stated(lens.times(size), truth)
            wrong = (low > truth.half_mode_mass) | (high < truth.half_mode_mass)
            yield (
                f"{name}, {size:,} lenses: wrong in {wrong.mean():.1%}; an upper limit in "
                f"{np.isfinite(high).mean():.0%}, of {pd.Series(high).median():.1e}"
            )
    for mass in WARM:
        shares = [
            np.isfinite(stated(lens.times(n), Universe(mass))[0]).mean().item() for n in LARGER
        ]
        yield f"at {mass:.0e}, cold is excluded in {dict(zip(LARGER, shares, strict=True))}"


def sampling(lens: Counts) -> Iterator[str]:
    """A sample's own draws against those of a forecast, which are spread more widely."""
    for size in SIZES[1:]:
        counts, gaps, draws = lens.times(size), [], []
        shared = Likelihood.of(replace(counts, found=counts.expected(Universe())), power=0.5)
        for found in np.random.default_rng(1).poisson(shared.counts.found, (4, len(lens.found))):
            own = Likelihood.of(replace(counts, found=found))
            logs = own.log_weights(), shared.log_weights(found)
            ends = [
                a.half_mode_mass(b).quantile(0.95) for a, b in zip((own, shared), logs, strict=True)
            ]
            gaps.append(np.log10(ends[0] / ends[1]))
            draws.append(1 / (softmax(logs[0]) ** 2).sum())
        yield f"{size:,} lenses: limits differ by {np.round(gaps, 3)} dex; {min(draws):.0f} draws"


def report(yardstick: float, folder: Path = ROOT / ".bench" / "survey") -> Iterator[str]:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(EXAMPLE.read_text())
    resumed, command = (folder / "results").exists(), [sys.executable, "-m", "ringfisher", "run"]
    seconds = timed(partial(subprocess.run, command, check=True, capture_output=True, cwd=folder))[
        0
    ]
    jobs = pd.concat(pd.read_csv(p, sep="\t") for p in folder.glob("results/logs/*/*.tsv"))
    whole = "resumed" if resumed else f"{seconds / yardstick:.0f} from start to end"
    yield (
        f"in yardsticks: {whole}; the jobs' sum {jobs.s.sum() / yardstick:.0f}; "
        f"largest job {jobs.max_rss.max() / 954:.1f} GB"
    )
    for name in ("survey", "survey_lenses"):
        table = pd.read_csv(folder / "results" / "tables" / f"{name}.csv")
        shown = table if name == "survey" else table.describe().T
        yield from shown.to_string(float_format="{:.3g}".format).splitlines()
    lens = average(folder)
    yield f"subhaloes and field haloes in a lens: {np.sum(lens.usual(), axis=1)}"
    yield from statements(lens)
    yield from sampling(lens)
