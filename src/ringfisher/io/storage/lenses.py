"""Several lenses in one dataset, even when their pixel grids and their modes differ."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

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


def stack_padded(parts: Sequence[Any]) -> np.ndarray:
    """Stacked along a new first axis, each filled out with NaN, −1, False or empty text."""
    arrays = [np.asarray(part) for part in parts]
    dtype = np.result_type(*arrays)
    shape = [max(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    stacked = np.full(
        (len(arrays), *shape), {"f": np.nan, "O": "", "b": False}.get(dtype.kind, -1), dtype
    )
    for index, array in enumerate(arrays):
        place: tuple[int | slice, ...] = (index, *(slice(n) for n in array.shape))
        stacked[place] = array if array.ndim else array.item()
    return stacked
