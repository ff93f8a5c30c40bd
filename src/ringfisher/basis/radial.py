"""Radial functions R_mn(r), tabulated as Chebyshev series on [r_in, r_out]."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct
from scipy.special import jv, roots_legendre, yv

from ringfisher.basis.roots import slope_direction

# Largest trailing coefficient, relative to the largest one, at which a series is complete.
SERIES_TOLERANCE = 1e-10
MAX_TERMS = 20_000


def radial_series(m: int, k: np.ndarray, r_in: float, r_out: float) -> np.ndarray:
    """Chebyshev coefficients [term, n] of R_mn, in arcsec⁻¹, for the roots k [n].

    R ∝ J_m(kr) − Y_m(kr) J'_m(k r_in)/Y'_m(k r_in), and ∫ R² r dr is 1/2π for m = 0, else 1/π.
    """
    middle, half_width = (r_out + r_in) / 2, (r_out - r_in) / 2
    radial_wavenumber = np.sqrt(max(k.max() ** 2 - (m / r_out) ** 2, 0))
    terms = int(1.2 * radial_wavenumber * half_width) + 32
    while True:
        nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
        series = dct(_bessel_combination(m, k, r_in, middle + half_width * nodes), axis=0) / terms
        series[0] /= 2
        if np.all(abs(series[-4:]) <= SERIES_TOLERANCE * abs(series).max(axis=0)):
            break
        terms += terms // 2
        if terms > MAX_TERMS:
            raise RuntimeError(f"the radial series for m = {m} does not converge")

    nodes, weights = roots_legendre(terms)  # exact for R² r
    values = chebyshev.chebvander(nodes, terms - 1) @ series
    norm = (weights * half_width * (middle + half_width * nodes)) @ values**2
    return series / np.sqrt(norm * (2 * np.pi if m == 0 else np.pi))


def _bessel_combination(m: int, k: np.ndarray, r_in: float, r: np.ndarray) -> np.ndarray:
    """R_mn [r, n] up to a positive factor."""
    j_slope, y_slope = slope_direction(m, k * r_in)
    x = np.outer(r, k)
    # Y_m overflows only where its factor J'/Y' has underflowed, and the product is negligible.
    y = np.nan_to_num(yv(m, x), neginf=0.0)
    return np.copysign(1, y_slope) * (y_slope * jv(m, x) - j_slope * y)
