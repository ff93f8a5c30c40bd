"""Whether even the best model explains a sample's detections.

The statistic is the worst Poisson deviance in any range of masses and of classes of lenses. Its
chance is counted in samples that are drawn from that model. They are not refitted, so the chance
is on the high side, and a model that is true is seldom refused.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import kl_div

from ringfisher.analysis.limits.counts import BINS
from ringfisher.analysis.limits.reach import MASS_EDGES

SAMPLES, LEAST_CHANCE = 2000, 0.01


@dataclass(frozen=True)
class Check:
    chance: float
    worst: str  # in words

    @property
    def passed(self) -> bool:
        return self.chance >= LEAST_CHANCE


def checked(found: np.ndarray, mean: np.ndarray) -> Check:
    """Both are [cell]."""
    classes = len(found) // BINS
    ranges = list(product(*(combinations(range(n + 1), 2) for n in (classes, BINS))))
    windows = np.zeros((len(ranges), classes, BINS))
    for window, (lenses, masses) in zip(windows, ranges, strict=True):
        window[slice(*lenses), slice(*masses)] = 1
    samples = np.vstack([found, np.random.default_rng(0).poisson(mean, (SAMPLES, len(mean)))])
    counts, means = (each @ windows.reshape(len(ranges), -1).T for each in (samples, mean))
    deviance = kl_div(counts, means)
    worst, highest = deviance[0].argmax(), deviance.max(1)
    (first, last), (low, high) = ranges[worst]
    where = "" if last - first == classes else f" in the {_which(first, last, classes)} lenses"
    ends = f"{MASS_EDGES[low]:.1e} to {MASS_EDGES[high]:.1e} M☉ within 1 kpc"
    return Check(
        float(np.mean(highest >= highest[0] * (1 - 1e-9))),
        f"{counts[0, worst]:.0f} have {ends}{where}, where the best expects {means[worst]:.2g}",
    )


def _which(first: int, last: int, classes: int) -> str:
    return "less sensitive" if not first else "more sensitive" if last == classes else "middling"
