"""The radial problem: R_mn(r) as Chebyshev series, and k_mn, the roots of the Neumann determinant.

D_m(k) = J'_m(k r_in) Y'_m(k r_out) − J'_m(k r_out) Y'_m(k r_in)
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct
from scipy.optimize import brentq
from scipy.special import jv, jvp, roots_legendre, yv, yvp

# Roots lie about π apart in WKB phase, so this many samples per π bracket each one alone.
SAMPLES_PER_ROOT = 6


def slope_direction(m: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(J'_m(x), Y'_m(x)) scaled to unit length.

    For x ≪ m, Y'_m overflows while J'_m vanishes; the direction is then (0, 1) to round-off.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        j, y = jvp(m, x), yvp(m, x)
        length = np.hypot(j, y)
        finite = np.isfinite(length)
        return np.where(finite, j / length, 0.0), np.where(finite, y / length, 1.0)


def determinant(k: np.ndarray | float, m: int, r_in: float, r_out: float) -> np.ndarray:
    """D_m(k) over a positive factor, so that it stays in [−1, 1]. k in arcsec⁻¹."""
    j, y = slope_direction(m, np.multiply.outer([r_in, r_out], k))
    return j[0] * y[1] - j[1] * y[0]


def wkb_phase(k: np.ndarray, m: int, r_in: float, r_out: float) -> np.ndarray:
    """S(k) = ∫ √(k² − ν²/r²) dr where that is real, with ν² = max(m² − 1/4, 0)."""
    if m == 0:
        return k * (r_out - r_in)
    nu = np.sqrt(m**2 - 0.25)

    def from_turning_point(r: float) -> np.ndarray:
        x = np.maximum(k * r, nu)
        return np.sqrt(x**2 - nu**2) - nu * np.arccos(nu / x)

    return from_turning_point(r_out) - from_turning_point(r_in)


def neumann_roots(m: int, n_max: int, r_in: float, r_out: float) -> np.ndarray:
    """The first `n_max` positive roots of D_m, in arcsec⁻¹, for radii in arcsec."""
    k = _scan_points(m, n_max, r_in, r_out)
    negative = determinant(k, m, r_in, r_out) < 0
    brackets = np.flatnonzero(negative[:-1] != negative[1:])[:n_max]
    if len(brackets) < n_max:
        raise RuntimeError(f"found {len(brackets)} of {n_max} roots for m = {m}")
    return np.array(
        [brentq(determinant, k[i], k[i + 1], args=(m, r_in, r_out), xtol=1e-14) for i in brackets]
    )


def _scan_points(m: int, n_max: int, r_in: float, r_out: float) -> np.ndarray:
    """Wavenumbers from the turning point to S = (n_max + 1)π, evenly spaced in S.

    Even spacing in k would step over roots: in a thin annulus at high m they crowd as n².
    """
    top = (n_max + 1) * np.pi
    phases = np.linspace(0, top, SAMPLES_PER_ROOT * (n_max + 1) + 1)
    k_min = np.sqrt(max(m**2 - 0.25, 0)) / r_out
    # S(k) ≥ (r_out − r)·√(k² − m²/r²) for any r in the annulus; take the middle.
    k_max = np.hypot(2 * m / (r_in + r_out), 2 * top / (r_out - r_in))
    low, high = np.full_like(phases, k_min), np.full_like(phases, k_max)
    for _ in range(50):
        middle = (low + high) / 2
        below = wkb_phase(middle, m, r_in, r_out) < phases
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low[1:] if m == 0 else low  # k = 0 is the constant, which is no mode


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
