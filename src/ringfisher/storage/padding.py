"""Arrays of unequal shape in one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np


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
