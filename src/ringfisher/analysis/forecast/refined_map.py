"""A smooth map from few of its points: those where interpolation would be wrong."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import binary_dilation

# In cells of the map. Every point of a lattice half as coarse as this is computed.
COARSEST = 8


def refined_map(
    evaluate: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    step: float,
    tolerance: float,
    watched: slice = slice(None),
) -> np.ndarray:
    """[y, x, value] of `evaluate`, from θ [point, 2] to [point, value], on a centred grid.

    The lattice is halved about each point at which a cubic through the last lattice missed one of
    the `watched` values by over `tolerance`. The error that is left is smaller.
    """
    # With a margin that ends on the coarsest lattice, which needs four points for a cubic.
    sizes = [max(3, -(-(n - 1) // COARSEST)) * COARSEST + 1 for n in shape]
    y, x = ((np.arange(size) - (n - 1) / 2) * step for size, n in zip(sizes, shape, strict=True))
    theta = np.stack(np.meshgrid(x, y), axis=-1)
    stride = COARSEST // 2
    lattice = theta[::stride, ::stride]
    values = evaluate(lattice.reshape(-1, 2)).reshape(*lattice.shape[:2], -1)
    known = np.ones(lattice.shape[:2], dtype=bool)
    missed = abs(values - _doubled(values[::2, ::2]))[..., watched].max(-1) > tolerance
    while stride > 1:
        stride //= 2
        lattice, guess = theta[::stride, ::stride], _doubled(values)
        values, known, missed = guess.copy(), _spread(known), _spread(missed)
        # A miss can lead along a ridge that passed between the last lattice's points.
        while (wanted := binary_dilation(missed, np.ones((5, 5))) & ~known).any():
            values[wanted], known = evaluate(lattice[wanted]), known | wanted
            missed = abs(values - guess)[..., watched].max(-1) > tolerance
        missed = abs(values - guess)[..., watched].max(-1) > tolerance
    return values[: shape[0], : shape[1]]


def _spread(flags: np.ndarray) -> np.ndarray:
    """[2 y − 1, 2 x − 1] false at the new points."""
    spread = np.zeros([2 * n - 1 for n in flags.shape], dtype=bool)
    spread[::2, ::2] = flags
    return spread


def _doubled(values: np.ndarray) -> np.ndarray:
    """[2 y − 1, 2 x − 1, value] from [y, x, value]."""
    for axis in (0, 1):
        count = values.shape[axis]
        spline = make_interp_spline(np.arange(count), values, axis=axis)
        values = spline(np.arange(2 * count - 1) / 2)
    return values
