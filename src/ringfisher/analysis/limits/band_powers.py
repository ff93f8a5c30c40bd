"""Band powers from the residuals of one lens or of many, by the quadratic estimator.

A lens's scores u have the covariance C = (1 + ε) + Σ_t Δ²_t W_t. Its ε is free, since a real source
is no draw from its prior. With weights from the last estimate,

    q_t = ½ uᵀC⁻¹W_t C⁻¹u − ½ tr(C⁻¹W_t C⁻¹),     F_tt' = ½ tr(C⁻¹W_t C⁻¹W_t'),     Δ² = F⁻¹q
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

ITERATIONS = 6
# Of 1 + ε in the weights, so that data which the fit has absorbed cannot seem exact.
LOWEST_LEVEL = 0.5


@dataclass(frozen=True)
class Scores:
    score: np.ndarray  # u [direction]
    templates: np.ndarray  # W [the bands of mass and then of curl, direction, direction]
    k: np.ndarray  # [band] arcsec⁻¹, where its information lies

    def normal_equations(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and q, with ε eliminated, for as many templates as there are in `power`."""
        templates, identity = self.templates[: len(power)], np.eye(len(self.score))
        field = np.tensordot(power, templates, 1)
        level = self.score @ np.linalg.solve(identity + field, self.score) / len(identity)
        inverse = np.linalg.inv(max(level, LOWEST_LEVEL) * identity + field)
        weighted = np.concatenate([inverse @ templates, inverse[None]])
        fisher = np.einsum("tij,sji->ts", weighted, weighted, optimize=True) / 2
        excess = self.score @ weighted @ (inverse @ self.score) / 2 - fisher[-1]
        shares = fisher[:-1, -1] / fisher[-1, -1]
        return fisher[:-1, :-1] - np.outer(shares, fisher[-1, :-1]), excess[:-1] - shares * excess[
            -1
        ]


# Called for each pass over the lenses, so that a large sample need not be held.
Sample = Callable[[], Iterable[Scores]]


def estimate(sample: Sample, templates: int) -> tuple[np.ndarray, np.ndarray]:
    """Δ² [template], which can be negative, and its covariance."""
    weights = np.zeros(templates)
    for step in range(ITERATIONS):
        covariance, excess = _summed(sample, weights)
        power = covariance @ excess
        weights += (power.clip(min=0) - weights) / (1 + (step > 1))
    return power, covariance


def measured(sample: Sample, bands: int) -> dict[str, np.ndarray | float]:
    """Mass is measured as if there were no curl; and curl with the mass free, as a test of that."""
    power, covariance = estimate(sample, bands)
    both, joint = estimate(sample, 2 * bands)
    error = np.sqrt(covariance.diagonal())
    # The error grows with the power, so the limit needs the error that it would itself have.
    upper = power.clip(min=0) + ndtri(0.95) * error
    for _ in range(3):
        upper = power.clip(min=0) + ndtri(0.95) * np.sqrt(_summed(sample, upper)[0].diagonal())
    null = _summed(sample, np.append(both[:bands].clip(min=0), np.zeros(bands)))
    curl, spread = (null[0] @ null[1])[bands:], null[0][bands:, bands:]
    return {
        "power": power,
        "power_error": error,
        "power_upper_limit": upper,
        "curl_power": both[bands:],
        "curl_power_error": np.sqrt(joint.diagonal()[bands:]),
        "curl_probability": float(chdtrc(bands, curl @ np.linalg.solve(spread, curl))),
    }


def _summed(sample: Sample, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F⁻¹ and q of all the lenses."""
    fisher, excess = map(
        sum, zip(*(lens.normal_equations(power) for lens in sample()), strict=True)
    )
    # Inverted as a correlation matrix, because the bands' precisions span many decades.
    norm = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher)))
    return np.linalg.inv(fisher / norm) / norm, np.asarray(excess)
