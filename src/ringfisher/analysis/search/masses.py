"""A perturber's parameters in physical units, with their errors."""

import math

import numpy as np
from scipy.optimize import brentq

from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.model.mass.halo import Halo

QUANTITIES = ("mass_1kpc", "mass", "concentration", "scale_radius", "truncation_radius")


def physical(halo: Halo, covariance: np.ndarray, units: HaloPrior) -> dict[str, float]:
    """Each of `QUANTITIES` and its `_error`, in M☉ and kpc; NaN for one that the profile lacks.

    The errors are those of the logarithms, to first order, times the values.
    """
    values, step = logarithms(halo, units), 1e-4
    moved = halo.values + step * np.eye(len(covariance))
    slopes = np.array([logarithms(halo.at(each), units) - values for each in moved])
    errors = np.sqrt(np.einsum("pq,pr,rq->q", slopes, covariance, slopes)) / step
    found: dict[str, float] = {}
    for name, value, error in zip(QUANTITIES, np.exp(values), errors, strict=True):
        found |= {name: value, f"{name}_error": value * error}
    return found


def logarithms(halo: Halo, units: HaloPrior) -> np.ndarray:
    """[quantity] natural ones."""
    distances, (mean, theta_s, *tau) = units.distances, np.exp(halo.values[2:])
    radius, projected = theta_s * distances.lens_kpc_per_arcsec, mean * units.mass_per_convergence
    # κ_s θ_s² Σ_crit, which for an NFW halo is ρ_s r_s³.
    unit = halo.scale_convergence * theta_s**2 * distances.critical_surface_density
    if halo.profile == "pseudo_jaffe":
        return np.log([projected, math.tau * unit, math.nan, math.nan, radius])

    def enclosed(c: float) -> float:
        return math.log1p(c) - c / (1 + c)

    contrast = 3 * unit / radius**3 / (200 * distances.critical_density)
    c = brentq(lambda c: c**3 / enclosed(c) - contrast, 1e-6, 1e7, xtol=1e-14)
    m200 = 4 * math.pi * unit * enclosed(c)
    return np.log([projected, m200, c, radius, radius * tau[0] if tau else math.nan])
