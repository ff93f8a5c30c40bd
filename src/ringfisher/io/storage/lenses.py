"""Several lenses in one dataset, even when their pixel grids and their modes differ."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

# An axis that differs between lenses cannot be an index, so `x` becomes `lens_x(lens, x)`.
OWN = "lens_"


class Layout:
    """What it takes to stack some lenses, learnt from one at a time."""

    def __init__(self, lenses: Iterable[tuple[str, xr.Dataset]]) -> None:
        self.sizes: dict[str, dict[Hashable, int]] = {}
        self.differing: dict[Hashable, None] = {}
        self.room: dict[Hashable, np.ndarray] = {}  # for one lens's variable, holding no memory
        first = None
        for name, lens in lenses:
            first = lens if first is None else first
            self.sizes[name] = dict(lens.sizes)
            for label, values in lens.variables.items():
                known = self.room.get(label, values)
                blank = np.zeros((), np.result_type(known.dtype, values.dtype))
                self.room[label] = np.broadcast_to(
                    blank, tuple(map(max, known.shape, values.shape))
                )
                if label in lens.coords and not values.equals(first.variables[label]):
                    self.differing[label] = None

    def stack(self, lenses: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Any of the lenses. Arrays shorter than the longest lens's are padded."""
        first = next(iter(lenses.values()))
        stacked = {
            name: xr.Variable(
                ("lens", *first[name].dims),
                stack_padded(
                    [lens.variables[name].values for lens in lenses.values()], self.room[name]
                ),
                first[name].attrs,
            )
            for name in (*first.data_vars, *self.differing)
        }
        coordinates = {n: first.variables[n] for n in first.coords if n not in self.differing}
        for name in self.differing:
            coordinates[f"{OWN}{name}" if name in first.dims else name] = stacked.pop(name)
        coordinates["lens"] = xr.Variable("lens", np.array(list(lenses), object), {"units": "1"})
        return xr.Dataset(stacked, coordinates)


def select_lens(stacked: xr.Dataset, name: str, sizes: Mapping[Hashable, int]) -> xr.Dataset:
    """One lens, without padding and on its own axes, given its entry of `Layout.sizes`."""
    lens = stacked.sel(lens=name)
    lens = lens.isel({dim: slice(size) for dim, size in sizes.items()}, missing_dims="ignore")
    own = {dim: f"{OWN}{dim}" for dim in lens.dims if f"{OWN}{dim}" in lens.coords}
    axes = {dim: lens[name].variable for dim, name in own.items()}
    return lens.drop_vars(own.values()).assign_coords(axes)


def stack_padded(parts: Sequence[Any], *room: np.ndarray) -> np.ndarray:
    """Along a new first axis, each filled out with NaN, −1, False or empty text.

    The padding is to the largest part, or to `room`.
    """
    arrays = [np.asarray(part) for part in parts]
    dtype = np.result_type(*arrays, *room)
    shape = [max(sizes) for sizes in zip(*(a.shape for a in (*arrays, *room)), strict=True)]
    stacked = np.full(
        (len(arrays), *shape), {"f": np.nan, "O": "", "b": False}.get(dtype.kind, -1), dtype
    )
    for index, array in enumerate(arrays):
        place: tuple[int | slice, ...] = (index, *(slice(n) for n in array.shape))
        stacked[place] = array if array.ndim else array.item()
    return stacked
