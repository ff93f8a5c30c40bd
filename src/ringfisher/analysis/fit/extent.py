"""How much of the image plane and of the source plane the arcs need."""

import numpy as np
from scipy.ndimage import gaussian_filter

# Arcs are looked for between these multiples of the Einstein radius.
INNER, OUTER = 0.35, 2.0
SMOOTHING_PIXELS = 1.5
DETECTION = 4.0
# Below this share of the brightest arc, what is left of the lens's light could pass for arcs.
FAINTEST = 0.02


def significance(arcs: np.ndarray, sigma: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """[y, x] the smoothed image over its noise; 0 where not usable."""
    smooth = gaussian_filter(np.where(usable, arcs / sigma, 0), SMOOTHING_PIXELS)
    return usable * smooth * 2 * np.sqrt(np.pi) * SMOOTHING_PIXELS


def central_range(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """[2, ...] the quantiles that leave out the share `tail` of the weight at each end."""
    return np.quantile(values, [tail, 1 - tail], axis=0, weights=weights, method="inverted_cdf")


def annulus_radii(
    r: np.ndarray, weights: np.ndarray, einstein_radius: float, pixel_scale: float
) -> tuple[float, float]:
    """Around the radii r [pixel] of the arcs' pixels and the Einstein radius, with a margin."""
    low, high = central_range(r, weights, 0.02)
    low = max(min(low, einstein_radius) - 3 * pixel_scale, INNER * einstein_radius)
    high = min(max(high, einstein_radius) + 3 * pixel_scale, OUTER * einstein_radius)
    return round(float(low), 4), round(float(high), 4)


def source_window(beta: np.ndarray, weights: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The width and the centre of a square about where the arcs' pixels land, β [pixel, 2]."""
    low, high = central_range(beta, weights, 0.005)
    x, y = (low + high) / 2
    return 1.4 * float((high - low).max()), (float(x), float(y))
