"""Sérsic blobs, of which a sketch's source and neighbours are made.

A blob is a row of x, y, two components of g = (1 − q)/(1 + q) e^{2iφ}, and the logarithms of its
radius, its index and its flux. Positions are complex, x + iy, in arcsec.
"""

import numpy as np

RADIUS, INDEX, FLUX = 4, 5, 6
PARAMETERS = 7
# The priors' means and widths. Those of the place and the flux are about each blob's own.
SOURCE = np.array([[0, 0, 0, 0, np.log(0.1), 0, 0], [0.25, 0.25, 0.17, 0.17, 0.7, 0.4, 2]])
# A width of 1.8″ gives the Occam factor of one neighbour in 20 arcsec².
NEIGHBOUR = np.array([[0, 0, 0, 0, np.log(0.15), 0.4, 0], [1.8, 1.8, 0.15, 0.15, 0.9, 0.5, 2]])


def bounds(pixel_scale: float) -> np.ndarray:
    """[(low, high), parameter]."""
    radii, indices = np.log([0.15 * pixel_scale, 2.0]), np.log([0.5, 4])
    free, flattest = np.array([-np.inf, np.inf]), np.array([-0.55, 0.55])
    return np.stack([free, free, flattest, flattest, radii, indices, free], axis=1)


def round_blob(place: complex, radius: float) -> np.ndarray:
    """An exponential one."""
    return np.array([place.real, place.imag, 0, 0, np.log(radius), 0, 0])


def reach(blob: np.ndarray) -> float:
    """In arcsec, where its major axis has fallen to a 400th of the brightness at its radius."""
    radius, n = np.exp(blob[[RADIUS, INDEX]])
    return float(radius * (1 + 6 / (2 * n - 1 / 3)) ** n / (1 - np.hypot(*blob[2:4])))


def brightness(blob: np.ndarray, z: np.ndarray, core: float) -> np.ndarray:
    """At `z`. A `core` in arcsec stands for the area about each point, and softens the cusp."""
    return _terms(blob, z, core)[0]


def slopes(blob: np.ndarray, z: np.ndarray, core: float) -> np.ndarray:
    """[parameter, ...] of its `brightness`."""
    light, offset, w, square, log_r, power = _terms(blob, z, core)
    n, g = np.exp(blob[INDEX]), complex(*blob[2:4])
    fall = light * power * (2 - 1 / (3 * n))  # −dI/d ln r
    by_place, by_shape = (fall / square * each for each in (w - g * w.conj(), w * offset))
    by_index = fall * log_r - 2 * n * light * (power - 1)
    parts = by_place.real, by_place.imag, by_shape.real, by_shape.imag
    return np.array([*parts, fall - 2 * light, by_index, light])


def _terms(blob: np.ndarray, z: np.ndarray, core: float) -> tuple[np.ndarray, ...]:
    """I = F/R² exp(−b ((r/R)^(1/n) − 1)), with b = 2n − 1/3 and r² = |z − g z̄|² + core²."""
    n, offset = np.exp(blob[INDEX]), z - complex(*blob[:2])
    w = offset - complex(*blob[2:4]) * offset.conj()
    square = w.real**2 + w.imag**2 + core**2
    log_r = np.log(square) / 2 - blob[RADIUS]
    power = np.exp(log_r / n)
    exponent = np.minimum((2 * n - 1 / 3) * (power - 1), 60)
    return np.exp(blob[FLUX] - 2 * blob[RADIUS] - exponent), offset, w, square, log_r, power
