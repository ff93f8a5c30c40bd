"""The search of one lens, as a table."""

import pandas as pd
import xarray as xr

from ringfisher.analysis.tables.forecasts import leading

_PREFIX = "candidate_"


def candidates(search: xr.Dataset) -> pd.DataFrame:
    """The detections in the order in which they were found, and then the peaks that are left."""
    names = [str(name) for name, values in search.items() if values.dims == ("candidate",)]
    table = pd.DataFrame({name.removeprefix(_PREFIX): search[name].values for name in names})
    table["threshold"], table["doubts"] = float(search.threshold), table.pop("doubts")
    first = ("detected", "x", "y", "significance", "threshold", "delta_ln_z")
    return leading(table, *first, "mass_1kpc", "mass_1kpc_error")
