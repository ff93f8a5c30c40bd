"""The chance that a halo is detected, against the significance s that the map predicts for it.

    p = 1 / (1 + (s½/s)^(1/w))

s½ has a log-normal prior, and w one that is even in its logarithm. Both are found on a grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_expit, softmax

# In ln s½: the width of its prior, and the grid about that prior's median.
VAGUENESS = 0.7
OFFSETS = np.linspace(-5, 5, 1001) * VAGUENESS
# Noise alone gives a halo of 8σ the narrowest w. The widest is a lens that is mostly misfit.
WIDTHS = np.geomspace(0.07, 0.7, 16)


@dataclass(frozen=True)
class Curve:
    expected: float  # the median of s½ before any trial
    predicted: tuple[float, ...] = ()  # s of each trial
    detected: tuple[bool, ...] = ()

    def after(self, predicted: float, detected: bool) -> Self:
        return replace(
            self, predicted=(*self.predicted, predicted), detected=(*self.detected, detected)
        )

    def half(self, share: float = 0.5) -> float:
        """The quantile of s½ below which that `share` of its posterior lies."""
        gaps = np.log(np.divide(self.predicted, self.expected)) - OFFSETS[:, None, None]
        trials = log_expit(np.where(self.detected, gaps, -gaps) / WIDTHS[:, None]).sum(-1)
        weights = softmax(trials - (OFFSETS[:, None] / VAGUENESS) ** 2 / 2).sum(1)
        return self.expected * math.exp(np.interp(share, weights.cumsum() - weights / 2, OFFSETS))

    def limit(self) -> tuple[float, float, float]:
        """s½ and its central 68 %. If the trials only bound it, the prior must not fill in.

        If it lies above them all, it is infinite. If none was missed, it is the weakest trial.
        """
        half, low, high = map(self.half, (0.5, 0.16, 0.84))
        weakest, strongest = min(self.predicted), max(self.predicted)
        if half > strongest or not any(self.detected):
            return math.inf, min(low, strongest), math.inf
        return (weakest, 0.0, max(high, weakest)) if all(self.detected) else (half, low, high)
