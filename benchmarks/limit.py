"""One command, from a table of all the public lenses that have redshifts to a limit on dark matter.

It shares its fits and searches with `perturbers`.
"""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import archive
from benchmarks.perturbers import known
from benchmarks.real_lenses import DATA, run, slacs
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.intervals import intervals
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.sample import counts_of
from ringfisher.io.settings.limits import Limits
from ringfisher.io.storage.chunks import read_chunk
from ringfisher.io.storage.keys import recorded_key

TABLES = ("limits", "limit_priors", "limits_by_lens", "measured_power", "candidates")
# The archive's table has these for a source whose redshift is unknown.
STAND_INS = 2, 3
RATES = 0.05, 0.01, 1e-3, 1e-4, 1e-6, 1e-9


def lenses() -> pd.DataFrame:
    """A second filter is turned by an unknown angle, so it has to be a lens of its own."""
    second, others = archive.lenses("second_filters"), archive.lenses("archive")
    second = second.assign(name=second.name + "-second")
    more = pd.concat([second, others[~others.z_source.isin(STAND_INS)]])
    paths = {part: f"{archive.ARCHIVE}/" + more[part] for part in ("image", "noise", "psf")}
    return pd.concat([slacs(hinted=True), known().query("name == 'J0946'"), more.assign(**paths)])


def alone(results: Path, name: str) -> Iterator[str]:
    """Its detection and its reach stay as they are, so only the false alarms change."""
    file = f"chunks/{name}/reach.zarr.zip"
    lens = read_chunk(results / file, str(recorded_key(results, file)))
    for rate in RATES:
        counts = counts_of(lens | {"false_alarm_rate": rate}, Limits().settled(rate))
        found = intervals(Likelihood.of(Counts.pooled([(counts, 1)])), "Planck18")
        ends = ", ".join(f"{n} {found[n][0]:.1e}" for n in ("high_at_odds", "upper_limit_95"))
        yield f"{name} alone, at a rate of {rate:g}: {ends}. {found['verdict'][0]}"


def described(results: Path, yardstick: float) -> Iterator[str]:
    ends, priors, each, power, _ = (pd.read_csv(results / "tables" / f"{n}.csv") for n in TABLES)
    together = power[power.lens == "(sample)"].drop_duplicates("band")
    for table in (ends.T, priors.T, each.nlargest(5, "information_share").T, together.T):
        yield from table.to_string(header=False, float_format="{:.3g}".format).splitlines()
    yield f"in all: {each.filter(regex='^(detections|expected|false)').sum().round(3).to_dict()}"
    yield f"detected in: {', '.join(each.lens[each.detections > 0])}"
    yield f"left out: {', '.join(each.lens[each.status != 'ok'])}"
    jobs = pd.concat(pd.read_csv(path, sep="\t") for path in results.glob("logs/reach/*.tsv"))
    yield (
        f"after its search, the median lens takes {jobs.s.median() / yardstick:.1f} yardsticks "
        f"on one core; largest job {jobs.max_rss.max() / 954:.1f} GB"
    )
    yield from alone(results, "J0946")


def report(yardstick: float) -> Iterator[str]:
    if not DATA.exists():
        yield f"skipped: there are no data in {DATA}. Set RINGFISHER_DATA."
        return
    targets = *(f"tables/{name}.csv" for name in TABLES), "figures/limits.png"
    yield from described(run("slacs", lenses(), *targets), yardstick)
