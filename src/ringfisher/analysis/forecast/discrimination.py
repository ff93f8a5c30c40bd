"""How many lenses tell one population from another, with no Gaussian assumed of the statistic.

Each lens gets a score, and the scores of N lenses are added. The reference population is
rejected when the sum is low. Its distribution is the N-fold convolution of the score's
distribution over realisations of haloes and noise.
"""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ringfisher.analysis.forecast.whitening import paired_forms

SCORE_BINS, SUM_POINTS = 256, 1024
MAX_LENSES = 4**11
RESAMPLES = 60


def scores(form: Tensor, signals: Tensor, noise: Tensor) -> np.ndarray:
    """[signal, draw] asinh of zᵀ M z, less its mean and over its scatter for noise alone.

    With M = C_other⁻¹ − C_reference⁻¹ this is the Gaussian likelihood ratio while the signal is
    weak, and its logarithm when a massive halo would otherwise outvote all other lenses.
    """
    mapped = form @ noise
    value = paired_forms(signals, form @ signals, noise, mapped)
    # The draws' own mean stands in for tr M, since N lenses would multiply its error by √N.
    excess = value - (noise * mapped).sum(0).mean()
    return (excess / (2 * form.square().sum()).sqrt()).nan_to_num(0).asinh().cpu().numpy()


@dataclass(frozen=True)
class ScoreDistribution:
    grid: np.ndarray  # [bin]
    histograms: np.ndarray  # [realisation, bin], each of unit sum

    @classmethod
    def of(cls, values: np.ndarray) -> "ScoreDistribution":
        """Each of `values` [realisation, draw] is shared between two bins, to keep the mean."""
        grid = np.linspace(values.min() - 1e-9, values.max() + 1e-9, SCORE_BINS)
        below, share = np.divmod((values - grid[0]) / (grid[1] - grid[0]), 1)
        rows = [
            np.bincount(i, 1 - part, SCORE_BINS) + np.bincount(i + 1, part, SCORE_BINS)
            for i, part in zip(below.astype(int), share, strict=True)
        ]
        return cls(grid, np.array(rows) / values.shape[1])

    def resampled(self, rng: np.random.Generator) -> "ScoreDistribution":
        return ScoreDistribution(self.grid, rng.choice(self.histograms, len(self.histograms)))

    def quantile(self, lenses: int, probability: float) -> float:
        total, cumulative = self._sum(lenses)
        return float(np.interp(probability, cumulative, total))

    def below(self, lenses: int, threshold: float) -> float:
        return float(np.interp(threshold, *self._sum(lenses)))

    def _sum(self, lenses: int) -> tuple[np.ndarray, np.ndarray]:
        """The cumulative distribution of a sum, from the characteristic function's N-th power."""
        weights = self.histograms.mean(0)
        mean = weights @ self.grid
        offset = self.grid - mean
        width = 2 * abs(offset).max() + 16 * np.sqrt(lenses * weights @ offset**2)
        step = width / SUM_POINTS
        omega = 2 * np.pi * np.fft.rfftfreq(SUM_POINTS, step)
        characteristic = np.exp(-1j * np.outer(omega, offset)) @ weights
        density = np.fft.fftshift(np.fft.irfft(characteristic**lenses))
        edges = lenses * mean + step * (np.arange(SUM_POINTS) - SUM_POINTS // 2 + 0.5)
        return edges, np.maximum.accumulate(density.cumsum().clip(0, 1))


def lenses_needed(reference: ScoreDistribution, other: ScoreDistribution, rate: float) -> float:
    """The least N at which half of all samples of `other` reject `reference`, or infinity.

    `rate` is the share of the reference's own samples that are rejected.
    """

    def enough(lenses: int) -> bool:
        return other.below(lenses, reference.quantile(lenses, rate)) >= 0.5

    low, high = 0, 1
    while not enough(high):
        low, high = high, 4 * high
        if high > MAX_LENSES:
            return np.inf
    while high - low > max(1, high // 200):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def compare(
    reference: ScoreDistribution,
    other: ScoreDistribution,
    held_out: ScoreDistribution,
    rate: float,
    rng: np.random.Generator,
) -> dict[str, float]:
    """N, and the false-positive rate of its threshold on realisations that did not set it.

    The ranges come from resampling the realisations: 68 % for N, and 95 % for the rate that
    another set of realisations would show.
    """
    needed = lenses_needed(reference, other, rate)
    others = [
        lenses_needed(reference.resampled(rng), other.resampled(rng), rate)
        for _ in range(RESAMPLES)
    ]
    low, high = np.quantile(others, [0.16, 0.84], method="nearest")
    result = {"lenses_needed": needed, "lenses_needed_low": low, "lenses_needed_high": high}
    if np.isfinite(needed):
        n = int(needed)
        rates = [
            reference.resampled(rng).below(n, reference.resampled(rng).quantile(n, rate))
            for _ in range(4 * RESAMPLES)
        ]
        low, high = np.quantile(rates, [0.025, 0.975])
        result |= {
            "false_positive_rate": held_out.below(n, reference.quantile(n, rate)),
            "false_positive_low": low,
            "false_positive_high": high,
        }
    return result
