"""The search of one lens, as a table."""

import pandas as pd
import xarray as xr

_PREFIX = "candidate_"


def candidates(search: xr.Dataset) -> pd.DataFrame:
    """The detections in the order in which they were found, and then the peaks that are left."""
    names = [str(name) for name, values in search.items() if values.dims == ("candidate",)]
    table = pd.DataFrame({name.removeprefix(_PREFIX): search[name].values for name in names})
    table.insert(list(table).index("significance") + 1, "threshold", float(search.threshold))
    return table
