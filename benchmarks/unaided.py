"""One fit with the default settings and no hint, and what it cost.

It uses only the public names, so that it runs on any release.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

import ringfisher
from benchmarks.measuring import peak_gigabytes, timed

# Of θ_E: within the first a fit is right, and beyond the second it is plainly wrong.
RIGHT, WRONG = 0.07, 0.15


def unaided(entry: dict[str, Any]) -> dict[str, Any]:
    """For that entry of `lenses`. A lens that is refused counts as a poor fit."""
    try:
        seconds, fit = timed(
            lambda: ringfisher.Case({"device": "cpu"}, lens=entry, resolution=16).fit
        )
    except ringfisher.RingfisherError as error:
        return {"good": False, "warnings": str(error)}
    return {
        "radius": fit.value.sel(parameter="einstein_radius").item(),
        "error": fit.error.sel(parameter="einstein_radius").item(),
        "good": not fit.poor_fit.item(),
        **{key: fit[key].item() for key in ("reduced_chi2", "warnings")},
        **{key: fit[key].item() for key in ("lensing_ln_z",) if key in fit},
        "seconds": seconds,
        "gigabytes": peak_gigabytes(),
    }


def judged(
    fits: list[dict[str, Any]], truths: Sequence[float], names: Sequence[Any]
) -> pd.DataFrame:
    table = pd.DataFrame(fits, index=names).assign(truth=list(truths))
    off = (table.radius / table.truth - 1).abs()
    return table.assign(off=off, right=table.good & (off < RIGHT))


def described(name: Any, row: pd.Series) -> str:
    return (
        f"  {name}: {row.radius / row.truth:.3f} ± {row.error / row.truth:.3f}; "
        f"{'good' if row.good else 'poor'}; {row.warnings}"
    )


def cost(table: pd.DataFrame, yardstick: float) -> str:
    median = table.seconds.median()
    return (
        f"a fit on one core: median {median / yardstick:.1f} yardsticks ({median:.0f} s), most "
        f"{table.seconds.max() / median:.1f} times that and {table.gigabytes.max():.1f} GB"
    )
