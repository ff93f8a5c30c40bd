"""Band powers from the residuals of one lens or of many, by the quadratic estimator.

A lens's scores u have the covariance C = (1 + ε) + Σ_t Δ²_t W_t. Its ε is free, since a real source
is no draw from its prior. With weights from the last estimate,

    q_t = ½ uᵀC⁻¹W_t C⁻¹u − ½ tr(C⁻¹W_t C⁻¹),     F_tt' = ½ tr(C⁻¹W_t C⁻¹W_t'),     Δ² = F⁻¹q

The errors of a source or a PSF change the image as any small deflection would, so they add about
as much curl as mass. The power that is reported is therefore the mass's less the curl's.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import ndtri

ITERATIONS = 6
# For the null test. A band can have few modes, so that its estimate is far from Gaussian.
DRAWS = 999
LEAST_CURL_PROBABILITY = 0.05
# Of 1 + ε in the weights, so that data which the fit has absorbed cannot seem exact.
LOWEST_LEVEL = 0.5


@dataclass(frozen=True)
class Scores:
    score: np.ndarray  # u [direction]
    templates: np.ndarray  # W [the bands of mass and then of curl, direction, direction]
    k: np.ndarray  # [band] arcsec⁻¹, where its information lies

    def normal_equations(
        self, power: np.ndarray, rng: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """F and q [template, 1], with ε eliminated, for as many templates as `power` has.

        With `rng`, q has `DRAWS` more columns, for scores that are drawn with that power.
        """
        templates, identity = self.templates[: len(power)], np.eye(len(self.score))
        field = np.tensordot(power, templates, 1)
        level = self.score @ np.linalg.solve(identity + field, self.score) / len(identity)
        covariance, scores = max(float(level), LOWEST_LEVEL) * identity + field, self.score[:, None]
        if rng:
            drawn = np.linalg.cholesky(covariance) @ rng.standard_normal((len(identity), DRAWS))
            scores = np.hstack([scores, drawn])
        inverse = np.linalg.inv(covariance)
        weighted = np.concatenate([inverse @ templates, inverse[None]])
        fisher = np.einsum("tij,sji->ts", weighted, weighted, optimize=True) / 2
        excess = (scores * (weighted @ (inverse @ scores))).sum(1) / 2 - fisher[-1, :, None]
        shares = fisher[:-1, -1:] / fisher[-1, -1]
        return fisher[:-1, :-1] - shares * fisher[-1, :-1], excess[:-1] - shares * excess[-1]


# Called for each pass over the lenses, so that a large sample need not be held.
Sample = Callable[[], Iterable[Scores]]


def estimate(sample: Sample, templates: int) -> tuple[np.ndarray, np.ndarray]:
    """Δ² [template], which can be negative, and its covariance."""
    weights = np.zeros(templates)
    for step in range(ITERATIONS):
        covariance, excess = _summed(sample, weights)
        power = covariance @ excess[:, 0]
        weights += (power.clip(min=0) - weights) / (1 + (step > 1))
    return power, covariance


def measured(sample: Sample, bands: int) -> dict[str, np.ndarray | float]:
    both, joint = estimate(sample, 2 * bands)
    contrast, floor = np.hstack([np.eye(bands), -np.eye(bands)]), both[bands:].clip(min=0)

    def error(covariance: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt((contrast @ covariance @ contrast.T).diagonal()))

    # The error grows with the power, so the limit needs the error that it would itself have.
    power, at_limit = contrast @ both, joint
    for _ in range(3):
        upper = power.clip(min=0) + ndtri(0.95) * error(at_limit)
        at_limit = _summed(sample, np.append(upper + floor, floor))[0]
    without_curl = np.append(both[:bands].clip(min=0), np.zeros(bands))
    spread, excess = _summed(sample, without_curl, np.random.default_rng(0))
    curl = (spread @ excess)[bands:]
    chi2 = (curl * np.linalg.solve(spread[bands:, bands:], curl)).sum(0)
    return {
        "power": power,
        "power_error": error(joint),
        "power_upper_limit": power.clip(min=0) + ndtri(0.95) * error(at_limit),
        "curl_power": both[bands:],
        "curl_power_error": np.sqrt(joint.diagonal()[bands:]),
        "curl_probability": float(np.mean(chi2 >= chi2[0])),
    }


def _summed(
    sample: Sample, power: np.ndarray, rng: np.random.Generator | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """F⁻¹ and q of all the lenses."""
    parts = (lens.normal_equations(power, rng) for lens in sample())
    fisher, excess = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
    # Inverted as a correlation matrix, because the bands' precisions span many decades.
    norm = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher)))
    return np.linalg.inv(fisher / norm) / norm, excess
