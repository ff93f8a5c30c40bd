"""One command, from a table of the 30 SLACS lenses and J0946 to a limit on dark matter.

It shares its fits and searches with `perturbers`.
"""

from collections.abc import Iterator

import pandas as pd

from benchmarks.perturbers import known
from benchmarks.real_lenses import DATA, run, slacs

TABLES = ("limits", "limits_by_lens", "measured_power", "candidates")


def report(yardstick: float) -> Iterator[str]:
    if not DATA.exists():
        yield f"skipped: there are no data in {DATA}. Set RINGFISHER_DATA."
        return
    table = pd.concat([slacs(hinted=True), known().query("name == 'J0946'")])
    results = run("slacs", table, *(f"tables/{name}.csv" for name in TABLES), "figures/limits.png")
    intervals, lenses, power, _ = (pd.read_csv(results / "tables" / f"{n}.csv") for n in TABLES)
    together = power[power.lens == "(sample)"].drop_duplicates("band")
    for each in (intervals.T, lenses.nlargest(5, "information_share").T, together.T):
        yield from each.to_string(header=False, float_format="{:.3g}".format).splitlines()
    yield f"in all: {lenses.filter(regex='^(detections|expected|false)').sum().round(2).to_dict()}"
    yield f"left out: {', '.join(lenses.lens[lenses.status != 'ok'])}"
    jobs = pd.concat(pd.read_csv(path, sep="\t") for path in results.glob("logs/reach/*.tsv"))
    yield (
        f"after its search, the median lens takes {jobs.s.median() / yardstick:.1f} yardsticks "
        f"on one core; largest job {jobs.max_rss.max() / 954:.1f} GB"
    )
