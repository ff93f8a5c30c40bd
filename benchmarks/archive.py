"""Real lenses as their archives give them, with one configuration and no hint.

The method was made on each table's odd rows, so those and the even ones are reported apart.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.measuring import resumable
from benchmarks.real_lenses import DATA, slacs
from benchmarks.unaided import WRONG, cost, described, judged, unaided

ARCHIVE = DATA / "archive"
SETS = ("archive", "four_bands", "slacs", "second_filters")
NIRCAM = ("F277W", "F115W", "F150W", "F444W")
PARTS = ("image", "noise", "psf", "mask")


def lenses(name: str) -> pd.DataFrame:
    """Of one of `SETS`. The index is the row in its table."""
    if name == "slacs":
        return slacs(hinted=False).rename(columns={"theta_E": "published_theta_e"})
    table = pd.read_csv(ARCHIVE / ("slacs_second_filter.csv" if name == SETS[3] else "lenses.csv"))
    return table[table.survey == "COWLS"] if name == "four_bands" else table


def entry(name: str, index: int) -> dict[str, Any]:
    row = lenses(name).loc[index].dropna()

    def files(band: str = NIRCAM[0]) -> dict[str, Any]:
        found: dict[str, Any] = {"pixel_scale": row.pixel_scale} if band == NIRCAM[0] else {}
        for part in row.index.intersection(PARTS):
            file, _, hdu = str(row[part]).replace(NIRCAM[0], band).rstrip("]").partition("[")
            found[part] = {"file": ARCHIVE / file} | ({"hdu": hdu} if hdu else {})
        return found

    data = {"bands": {b: files(b) for b in NIRCAM}} if name == SETS[1] else {"observation": files()}
    return data | {"redshifts": {"lens": row.z_lens, "source": row.z_source}}


def fitted(name: str, index: int) -> dict[str, Any]:
    return unaided(entry(name, index))


def report(yardstick: float) -> Iterator[str]:
    if not ARCHIVE.exists():
        yield f"skipped: there are no data in {ARCHIVE}. Set RINGFISHER_DATA."
        return
    for name in SETS:
        given = lenses(name)
        fits = resumable(fitted, [(name, index) for index in given.index])
        table = judged(fits, given.published_theta_e, given.name)
        yield f"{name}: {cost(table, yardstick)}"
        for half, rows in enumerate(("even", "odd")):
            own = table[(given.index % 2 == half) & table.truth.notna().to_numpy()]
            yield (
                f"{name}, {len(own)} {rows} rows: {own.right.sum()} right and good; "
                f"{(own.off < 0.05).sum()} within 5 %; {(own.good & (own.off > WRONG)).sum()} "
                "plainly wrong and good"
            )
            yield from (described(*row) for row in own[~own.right | (own.off > 0.05)].iterrows())
        if name == "archive":
            hours = 500 * table.seconds[(given.survey == "Euclid").to_numpy()].mean() / 3600
            yield f"500 Euclid lenses: {hours:.1f} core hours"
