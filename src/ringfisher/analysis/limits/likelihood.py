"""The Poisson likelihood of a sample's detections, over half-mode mass and subhalo fraction f.

    ln L = Σ_lenses [ Σ_detections ln μ(its mass bin) − Σ_bins μ ],    μ = f·sub + field + g·false

A lens's `rates` are [half-mode mass, (sub, field), mass bin], at `HALF_MODE_MASSES`. The rate of
false alarms is known only roughly, so the factor g on it, which all lenses share, is marginalised.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from ringfisher.io.settings.limits import COLDEST, WARMEST, Limits

HALF_MODE_MASSES = np.geomspace(COLDEST, WARMEST, 19)
# In M☉, of the mass within 1 kpc. The first and the last bin take all that lie beyond.
MASS_EDGES = np.geomspace(10**6.5, 10**11.5, 51)
USUAL_FRACTION = 0.01
# Of the false alarms, the share that can have any mass. The rest look like cold haloes.
ANY_MASS = 0.3
STEPS = 141, 41, 41
# A value is disfavoured if the best is this many times as likely.
ODDS = 20.0
QUANTILES = {"low_95": 0.025, "low_68": 0.16, "median": 0.5, "high_68": 0.84, "high_95": 0.975}


def mass_bin(mass: np.ndarray) -> np.ndarray:
    return np.searchsorted(MASS_EDGES[1:-1], mass)


def cold(rates: np.ndarray, fraction: float = USUAL_FRACTION) -> np.ndarray:
    """[(sub, field), mass bin]."""
    return rates[0] * np.array([[fraction], [1]])


def false_alarms(rates: np.ndarray, rate: float) -> np.ndarray:
    """[mass bin]."""
    shape = cold(rates).sum(0) + 1e-300
    return rate * ((1 - ANY_MASS) * shape / shape.sum() + ANY_MASS / len(shape))


def information(rates: np.ndarray, false: np.ndarray) -> float:
    """The expected ln L of cold dark matter over no haloes at all, if it is cold."""
    real = cold(rates).sum(0)
    return float(((real + false) * np.log1p(real / false) - real).sum())


@dataclass(frozen=True)
class Grid:
    """The priors are even over it."""

    wanted: Limits

    @cached_property
    def half_mode_mass(self) -> np.ndarray:
        return _steps(*self.wanted.half_mode_mass, STEPS[0])

    @cached_property
    def fraction(self) -> np.ndarray:
        return _steps(*self.wanted.subhalo_fraction, STEPS[1])

    @cached_property
    def factor(self) -> np.ndarray:
        """g."""
        return _steps(*self.wanted.false_alarms, STEPS[2])

    def expected(self, rates: np.ndarray) -> np.ndarray:
        """[mass bin, half-mode mass, fraction] of real haloes."""
        spline = PchipInterpolator(np.log(HALF_MODE_MASSES), np.log(rates.clip(min=1e-30)))
        sub, field = np.exp(spline(np.log(self.half_mode_mass))).transpose(1, 2, 0)[..., None]
        return sub * self.fraction + field

    def log_likelihood(self, real: np.ndarray, false: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """[..., half-mode mass, fraction, g], for `counts` [..., mass bin]."""
        seen = counts.reshape(-1, len(false)).any(0)
        mean = real[seen, ..., None] + false[seen, None, None, None] * self.factor
        total = real.sum(0)[..., None] + false.sum() * self.factor
        return np.tensordot(counts[..., seen], np.log(mean), 1) - total

    def marginalised(self, log_likelihood: np.ndarray) -> np.ndarray:
        """[half-mode mass, fraction] over g, and less its highest value."""
        found = logsumexp(log_likelihood, -1, _widths(self.factor))
        return found - found.max()

    def marginals(self, log_likelihood: np.ndarray) -> tuple["Marginal", "Marginal"]:
        """Of the half-mode mass and of the fraction."""
        like = np.exp(log_likelihood - log_likelihood.max()) @ _widths(self.factor)
        mass, fraction = self.half_mode_mass, self.fraction
        return Marginal(mass, like @ _widths(fraction)), Marginal(fraction, _widths(mass) @ like)


@dataclass(frozen=True)
class Marginal:
    """One parameter's likelihood, with the other averaged over its prior."""

    values: np.ndarray  # evenly spaced in the logarithm
    likelihood: np.ndarray

    def quantile(self, share: float) -> float:
        below = np.append(0, (self.likelihood[1:] + self.likelihood[:-1]).cumsum())
        return math.exp(np.interp(share * below[-1], below, np.log(self.values)))

    def at_odds(self) -> tuple[float, float]:
        """Below and above these, every value is disfavoured. NaN if the prior's end is not."""
        gap = np.log(ODDS * self.likelihood.clip(min=1e-300) / self.likelihood.max())
        allowed, logs = np.flatnonzero(gap >= 0), np.log(self.values)

        def crossing(inside: int, outside: int) -> float:
            if not 0 <= outside < len(gap):
                return math.nan
            return math.exp(np.interp(0, gap[[outside, inside]], logs[[outside, inside]]))

        return crossing(allowed[0], allowed[0] - 1), crossing(allowed[-1], allowed[-1] + 1)

    def summary(self) -> dict[str, float]:
        low, high = self.at_odds()
        shares = QUANTILES | {"lower_limit_95": 0.05, "upper_limit_95": 0.95}
        return {name: self.quantile(share) for name, share in shares.items()} | {
            "low_at_odds": low,
            "high_at_odds": high,
            "prior_low": self.values[0],
            "prior_high": self.values[-1],
        }


def _steps(low: float, high: float, count: int) -> np.ndarray:
    return np.geomspace(low, high, count if high > low else 1)


def _widths(values: np.ndarray) -> np.ndarray:
    """The trapezoid rule's weights."""
    widths = np.ones(len(values))
    widths[[0, -1]] = 0.5
    return widths
