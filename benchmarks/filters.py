"""The SLACS lenses in two filters. Neither check needs a truth.

Mass is the same in both, so two fits differ by their errors. And no halo has negative mass, so each
one that is found is a false alarm. The method was made on the odd rows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import ringfisher
from benchmarks import archive
from benchmarks.measuring import peak_gigabytes, resumable, timed

FILTERS = "slacs", "second_filters"
# The images are turned differently, and these do not depend on that.
COMPARED = "einstein_radius", "t", "q", "gamma_ext"


def searched(name: str, index: int) -> dict[str, Any]:
    case = ringfisher.Case({"device": "cpu"}, lens=archive.entry(name, index), resolution=16)
    fit, (seconds, found) = case.fit, timed(lambda: case.search(free_redshift=False))
    return {
        **{key: fit.value.sel(parameter=key).item() for key in COMPARED},
        **{f"{key}_error": fit.error.sel(parameter=key).item() for key in COMPARED},
        "good": not fit.poor_fit.item(),
        "roughness": fit.roughness.item(),
        "spread": float(np.sqrt((found.significance**2).mean())),
        "over": bool(found.candidate_significance[0] >= found.threshold),
        "detected": bool(found.candidate_detected.any()),
        "negative": bool(found.negative_significance >= found.threshold),
        "seconds": seconds,
        "gigabytes": peak_gigabytes(),
    }


def compared(first: pd.DataFrame, second: pd.DataFrame) -> str:
    """Over the lenses whose fits are both good."""
    both = first.index[first.good].intersection(second.index[second.good])
    one, other = first.loc[both], second.loc[both]
    pulls = {
        key: (one[key] - other[key]) / np.hypot(one[f"{key}_error"], other[f"{key}_error"])
        for key in COMPARED
    }
    sizes = ", ".join(f"{key} {np.sqrt((own**2).mean()):.2f}" for key, own in pulls.items())
    return f"{len(both)} good pairs differ by so many errors, r.m.s.: {sizes}"


def report(yardstick: float) -> Iterator[str]:
    if not archive.ARCHIVE.exists():
        yield f"skipped: there are no data in {archive.ARCHIVE}. Set RINGFISHER_DATA."
        return
    names = archive.lenses(FILTERS[0]).name
    for half, chosen in (("odd", names[1::2]), ("even", names[::2])):
        tables = []
        for name in FILTERS:
            own = (given := archive.lenses(name)).name[given.name.isin(chosen)]
            tables.append(pd.DataFrame(resumable(searched, [(name, i) for i in own.index]), own))
        rows = pd.concat(tables)
        yield f"{half} rows: {compared(*tables)}"
        yield (
            f"  of {len(rows)} searches, {rows.negative.sum()} have negative mass over the "
            f"threshold, {rows.over.sum()} a halo over it, and {(rows.spread < 1.3).sum()} an "
            f"r.m.s. z under 1.3; detected: {', '.join(rows.index[rows.detected]) or 'none'}"
        )
        yield (
            f"  median roughness {rows.roughness.median():.3f}; a search takes "
            f"{rows.seconds.median() / yardstick:.1f} yardsticks, at most "
            f"{rows.seconds.max() / yardstick:.0f} and {rows.gigabytes.max():.1f} GB"
        )
