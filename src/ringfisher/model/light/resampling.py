"""Change the number of pixels of a square picture, keeping its field of view."""

import numpy as np
from scipy import sparse


def resample(picture: np.ndarray, size: int) -> np.ndarray:
    """Return W · picture · Wᵀ, a new float64 `[size, size]` array in the same units.

    Going down, each new pixel is the exact mean over its area, so the mean is conserved. Going
    up, values are linear between the old pixel centres and constant beyond the outermost ones.
    """
    if picture.ndim != 2 or picture.shape[0] != picture.shape[1] or size < 1:
        raise ValueError(f"cannot resample shape {picture.shape} to a square of side {size}")
    old = len(picture)
    if size == old:
        return np.array(picture, dtype=np.float64, order="C")
    # The transposes are the slow part, so they are taken while the array is at its smallest.
    if size < old:
        weights = _area_weights(old, size)
        return np.ascontiguousarray((weights @ (weights @ picture).T).T)
    weights = _linear_weights(old, size)
    return weights @ (weights @ picture.T).T


def _area_weights(old: int, new: int) -> sparse.csr_array:
    """`[new, old]`: the fraction of each new pixel that each old pixel covers."""
    # In units of 1/(old · new) of the side every edge is an integer, so the overlaps are exact.
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    starts = edges[:-1]
    return sparse.csr_array((np.diff(edges) / old, (starts // old, starts // new)), (new, old))


def _linear_weights(old: int, new: int) -> sparse.csr_array:
    """`[new, old]`: the weights of the two old centres on either side of each new centre."""
    rows = np.arange(new)
    position = np.clip((rows + 0.5) * old / new - 0.5, 0, old - 1)
    left = position.astype(np.intp)
    right = np.minimum(left + 1, old - 1)
    share = position - left
    return sparse.csr_array(
        (np.concatenate([1 - share, share]), (np.tile(rows, 2), np.concatenate([left, right]))),
        (new, old),
    )
