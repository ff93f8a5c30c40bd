"""Mocks with an archive's troubles, and galaxies that are no lenses: how each is judged."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measuring import resumable
from benchmarks.troubled_lenses import LOOKALIKES, troubled
from benchmarks.unaided import cost, described, judged, unaided

# The method was made on seeds under 3000.
LENSES, GALAXIES = range(3000, 3100), range(3000, 3030)
FAR = 5.0


def fitted(seed: int, lensed: bool) -> dict[str, Any]:
    mock = troubled(seed, lensed)
    with tempfile.TemporaryDirectory() as folder:
        found = unaided(mock.write(Path(folder)))
    return found | {"truth": mock.truth["einstein_radius"], "troubles": mock.troubles}


def report(yardstick: float) -> Iterator[str]:
    fits = resumable(fitted, [(seed, True) for seed in LENSES])
    table = judged(fits, [fit["truth"] for fit in fits], LENSES)
    pull = (table.radius - table.truth).abs() / table.error
    yield (
        f"{len(table)} lenses: {table.right.sum()} right and good; {table.good.sum()} good, of "
        f"which {(table.good & (pull > FAR)).sum()} are over {FAR:g}σ off; the good ones' median "
        f"is {table.off[table.good].median():.1%} and {pull[table.good].median():.2f}σ off"
    )
    yield cost(table, yardstick)
    for trouble, own in table.explode("troubles").reset_index().groupby("troubles"):
        own = own.drop_duplicates("index")
        yield f"  {trouble}: {own.right.sum()} of {len(own)} right and good"
    yield from (described(*row) for row in table[~table.right | (pull > FAR)].iterrows())
    table = pd.DataFrame(resumable(fitted, [(seed, False) for seed in GALAXIES]))
    for kind, own in table.groupby([LOOKALIKES[seed % len(LOOKALIKES)] for seed in GALAXIES]):
        yield f"{len(own)} galaxies with {kind} and no lensing: {own.good.sum()} called good"
