"""The search of one lens and its completeness, as tables."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from ringfisher.report.tables.forecasts import leading

_PREFIX = "candidate_"


def candidates(search: xr.Dataset) -> pd.DataFrame:
    """The detections in the order in which they were found, and then the peaks that are left."""
    names = [str(name) for name, values in search.items() if values.dims == ("candidate",)]
    table = pd.DataFrame({name.removeprefix(_PREFIX): search[name].values for name in names})
    for name in ("threshold", "negative_significance"):
        table[name] = float(search.get(name, math.nan))  # a release's store lacks the second
    table["doubts"] = table.pop("doubts")
    first = ("detected", "x", "y", "significance", "threshold", "delta_ln_z")
    return leading(table, *first, "mass_1kpc", "mass_1kpc_error")


def candidate_bands(search: xr.Dataset) -> pd.DataFrame:
    """Each candidate band by band. Candidates count from 1, in the order of `candidates`."""
    names = [f"{_PREFIX}{name}" for name in ("band_significance", "detected", "x", "y")]
    table = search[names].reset_coords(drop=True).to_dataframe(["candidate", "band"]).reset_index()
    table.columns = [name.removeprefix(_PREFIX).removeprefix("band_") for name in table]
    table["candidate"] += 1
    return leading(table, "candidate", "detected", "x", "y")


def completeness(completeness: xr.Dataset) -> pd.DataFrame:
    """A row for each factor of two in predicted Δχ² that was tried. Each has the lens's limit."""
    trials = injections(completeness)
    low = 2 ** (np.log2(trials.predicted_significance**2) // 1)
    table = trials.groupby(low.rename("delta_chi2_low")).detected.agg(
        injected="size", detected="sum"
    )
    table.insert(0, "delta_chi2_high", 2 * table.index)
    names = [f"half_{n}{end}" for n in ("significance", "mass") for end in ("", "_low", "_high")]
    limit = {name: float(completeness[name]) for name in ("threshold", *names)}
    return table.reset_index().assign(detected_share=lambda t: t.detected / t.injected, **limit)


def injections(completeness: xr.Dataset) -> pd.DataFrame:
    """In the order in which they were tried."""
    names = ("detected", "x", "y", "mass", "predicted_significance", "significance", "offset")
    return pd.DataFrame({n: completeness[f"injection_{n}"].values for n in (*names, "doubts")})
