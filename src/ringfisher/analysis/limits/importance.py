"""Integrals of a likelihood over standard normal priors, by adaptive importance sampling.

Many integrals are done side by side, each with its own Student's t. All share one set of Sobol
points, so that their errors are alike and largely cancel between neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

# Draws in each round.
TRIED = 1024
# Its tails must be wider than the prior's, which the likelihood may leave as they are.
FREEDOM = 8
# While it adapts, this share of the draws get the same highest weight, so none decides alone.
# Once as many are effective without that, it is done.
CLIPPED, MOST_ROUNDS = 0.12, 12
# In ln of an integral. One that is so far below the highest need not be precise.
NEGLIGIBLE = 30.0


@dataclass(frozen=True)
class Proposal:
    mean: np.ndarray  # [integral, dimension]
    shape: np.ndarray  # [integral, dimension, dimension]

    @classmethod
    def adapted(
        cls, log_likelihood: Callable[[np.ndarray], np.ndarray], integrals: int, dimensions: int
    ) -> Self:
        """`log_likelihood` takes [integral, draw, dimension] to [integral, draw]."""
        unit = np.tile(np.eye(dimensions), (integrals, 1, 1))
        found = cls(np.zeros((integrals, dimensions)), unit)
        for seed in range(1, MOST_ROUNDS + 1):
            draws = found.draws(TRIED, seed)
            logs = log_likelihood(draws) + found.log_weights(draws)
            totals, effective = logsumexp(logs, 1), 1 / (softmax(logs, 1) ** 2).sum(1)
            if effective[totals > totals.max() - NEGLIGIBLE].min() > 2 * CLIPPED * TRIED:
                break
            weights = softmax(logs.clip(max=np.quantile(logs, 1 - CLIPPED, 1, keepdims=True)), 1)
            mean = np.einsum("id,idn->in", weights, draws)
            offsets = (draws - mean[:, None]) * np.sqrt(weights[..., None])
            spread = offsets.transpose(0, 2, 1) @ offsets
            # A part of the step stays in the shape, or it would shrink before it had arrived.
            step = mean - found.mean
            found = cls(mean, spread + step[:, :, None] * step[:, None] / 4)
        return found

    def draws(self, count: int, seed: int = 0) -> np.ndarray:
        """[integral, draw, dimension]."""
        even = stats.qmc.Sobol(self.mean.shape[1] + 1, rng=seed).random(count).clip(min=1e-12)
        scale = np.sqrt(stats.chi2.ppf(even[:, -1:], FREEDOM) / FREEDOM)
        roots = np.linalg.cholesky(self.shape).transpose(0, 2, 1)
        return self.mean[:, None] + stats.norm.ppf(even[:, :-1]) / scale @ roots

    def log_weights(self, draws: np.ndarray, without: int | None = None) -> np.ndarray:
        """[integral, draw] ln of prior over proposal, in all dimensions but the one `without`."""
        kept = [index for index in range(draws.shape[-1]) if index != without]
        each = zip(
            draws[..., kept], self.mean[:, kept], self.shape[:, kept][..., kept], strict=True
        )
        proposed = [stats.multivariate_t.logpdf(x, mean, shape, FREEDOM) for x, mean, shape in each]
        return stats.norm.logpdf(draws[..., kept]).sum(-1) - proposed
