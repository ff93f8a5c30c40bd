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
    guess = _doubled(values[::2, ::2])
    while stride > 1:
        stride //= 2
        lattice = theta[::stride, ::stride]
        wanted = np.zeros(lattice.shape[:2], dtype=bool)
        wanted[::2, ::2] = abs(values - guess)[..., watched].max(-1) > tolerance
        wanted = binary_dilation(wanted, np.ones((3, 3)), iterations=2)
        wanted[::2, ::2] = False
        guess = _doubled(values)
        values = guess.copy()
        if wanted.any():
            values[wanted] = evaluate(lattice[wanted])
    return values[: shape[0], : shape[1]]


def _doubled(values: np.ndarray) -> np.ndarray:
    """[2 y − 1, 2 x − 1, value] from [y, x, value]."""
    for axis in (0, 1):
        count = values.shape[axis]
        spline = make_interp_spline(np.arange(count), values, axis=axis)
        values = spline(np.arange(2 * count - 1) / 2)
    return values
