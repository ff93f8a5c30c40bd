"""The significance that a lens without a perturber reaches anywhere in its map, at a given rate.

A Gaussian field over position and scale exceeds a high z in N z² exp(−z²/2) places, on average.
N comes from each lens's own simulated maps.
"""

import math

import numpy as np
from scipy.optimize import brentq

# A refit's significance over that of such a field. A refit is free to leave the map's lattice and
# its linear response, and no source is a draw from the prior. Measured on mocks: docs/search.md.
INFLATION = 1.25


def independent_places(null_maxima: np.ndarray) -> float:
    """N, from the highest z [draw] in maps without a halo."""
    # The formula holds only beyond its maximum.
    median = max(float(np.median(null_maxima)), math.sqrt(2))
    return math.log(2) / _excursions(median)


def false_alarm_probability(significance: float, places: float) -> float:
    return -math.expm1(-places * _excursions(max(significance / INFLATION, math.sqrt(2))))


def threshold(rate: float, places: float) -> float:
    """The inverse of `false_alarm_probability`, for a rate of at most a half."""
    least = INFLATION * math.sqrt(2)
    if false_alarm_probability(least, places) <= rate:
        return least
    return float(brentq(lambda z: false_alarm_probability(z, places) - rate, least, 100))


def _excursions(z: float) -> float:
    return z * z * math.exp(-z * z / 2)
