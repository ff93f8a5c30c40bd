"""The few lenses of a large survey that are simulated, and how many each stands for."""

import math

import numpy as np

from ringfisher.io.settings.limits import SurveyLens

# This share of the choice is even, so that no weight is huge. The rest follows the arcs' S/N, to
# this power: the detections rise more steeply, but the S/N is only a guess.
EVEN, POWER = 0.15, 1.5
# In arcsec, about a space telescope's PSF. Any value leaves the weighted sums unbiased.
BLUR = 0.1


def subsample(lenses: dict[str, SurveyLens], count: int | None, seed: int) -> dict[str, float]:
    """By name, the inverse of each one's chance to be chosen. They keep their order."""
    if not count or count >= len(lenses):
        return dict.fromkeys(lenses, 1.0)
    worth = np.array([_signal_to_noise(lens) for lens in lenses.values()]) ** POWER
    worth = EVEN / len(worth) + (1 - EVEN) * worth / worth.sum()
    chance = np.zeros(len(worth))
    while not chance.any() or chance.max() > 1:
        sure = chance >= 1
        chance = np.where(sure, 1, worth * (count - sure.sum()) / worth[~sure].sum())
    # At even steps along their ranking, so that each range of brightness has its due number.
    order = np.argsort(worth, kind="stable")
    steps = np.arange(count) + np.random.default_rng(seed).uniform(1e-6, 1 - 1e-6)
    names, chosen = list(lenses), order[np.searchsorted(chance[order].cumsum(), steps)]
    # Rounded, so that another processor's last digits rerun no job.
    return {names[i]: round(float(1 / chance[i]), 4) for i in sorted(chosen)}


def _signal_to_noise(lens: SurveyLens) -> float:
    """But for a factor: the flux, times the root of the magnification over the source's area."""
    size = math.hypot(lens.source_radius, BLUR)
    offset = math.hypot(lens.source_offset * lens.einstein_radius, size)
    return float(
        10 ** (-0.4 * lens.source_magnitude) * (lens.einstein_radius / offset) ** 0.5 / size
    )
