"""Several lenses in one dataset, even when their pixel grids and their modes differ."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ringfisher.storage.padding import stack_padded

# An axis that differs between lenses cannot be an index, so `x` becomes `lens_x(lens, x)`.
OWN = "lens_"


def stack_lenses(lenses: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Arrays shorter than the longest lens's are padded with NaN, −1 or empty text."""
    first, *others = lenses.values()
    differing = [
        name
        for name, values in first.coords.items()
        if not all(values.variable.equals(other[name].variable) for other in others)
    ]
    stacked = {
        name: xr.Variable(
            ("lens", *first[name].dims),
            stack_padded([lens[name].values for lens in lenses.values()]),
            first[name].attrs,
        )
        for name in (*first.data_vars, *differing)
    }
    coordinates = {name: first[name].variable for name in first.coords if name not in differing}
    for name in differing:
        coordinates[f"{OWN}{name}" if name in first.dims else name] = stacked.pop(name)
    coordinates["lens"] = xr.Variable("lens", np.array(list(lenses), object), {"units": "1"})
    own_sizes = {name: dict(lens.sizes) for name, lens in lenses.items()}
    return xr.Dataset(stacked, coordinates, {"lens_sizes": json.dumps(own_sizes)})


def select_lens(store: xr.Dataset, name: str) -> xr.Dataset:
    """One lens of a store, without padding and on its own axes."""
    if "lens" not in store.dims:
        return store
    lens = store.sel(lens=name)
    sizes = json.loads(store.attrs["lens_sizes"])[name]
    lens = lens.isel({dim: slice(size) for dim, size in sizes.items()}, missing_dims="ignore")
    own = {dim: f"{OWN}{dim}" for dim in lens.dims if f"{OWN}{dim}" in lens.coords}
    axes = {dim: lens[name].variable for dim, name in own.items()}
    return lens.drop_vars(own.values()).assign_coords(axes)
