"""What a smooth lens lacks, as Gaussian fields with Δ² = k²P/2π the same at every k.

One is of convergence, and its Δ is the lens's roughness. In each band another multiplies the arcs'
brightness, as dust would. Their unknowns a are the amplitudes of the modes that the data can see,
with the priors N(0, Δ²). They act to first order about the best smooth lens. With the rest of the
model free, the data have the information F and the score b on them, and marginalising them raises
2 ln Z by

    gain = bᵀ(F + Δ⁻²)⁻¹b − ln det(1 + Δ²F)

Traced to all orders, so many modes would warp the source to suit its prior.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from torch import Tensor

from ringfisher.model import accuracy
from ringfisher.model.basis.waves import Waves

# The Δ among which the evidence chooses. A stronger field would be far from linear.
AMPLITUDES = np.geomspace(1e-4, 0.3, 321)
# In −2 ln L, how far above the best a Δ is still allowed.
ALLOWED = 1.0
# The scatter of the scores is that of so many modes, the best seen. F is rough for the weak ones,
# since it leaves out what is not known of the source.
BEST_SEEN = 50
# The λ below which no Δ would let the data see a mode. The score of such a one is round-off.
UNSEEN = accuracy.FAINTEST_MODE / AMPLITUDES[-1] ** 2


@dataclass(frozen=True)
class Modes:
    """Of one field. With all the rest free, the information on them is diagonal."""

    shapes: np.ndarray  # [wave, mode] their coefficients c, for a = 1
    information: np.ndarray  # λ [mode]
    score: np.ndarray  # b [mode]
    amplitude: float  # Δ

    @property
    def values(self) -> np.ndarray:
        """[mode] a at its best."""
        return self.score / (self.information + self.amplitude**-2)

    @property
    def scatter(self) -> float:
        """The variance of the best-seen scores, over the λ(1 + Δ²λ) that they should have.

        A misfit that is unlike any field raises it, and with it the variance of a halo's score.
        """
        information, score = self.information[-BEST_SEEN:], self.score[-BEST_SEEN:]
        variance = information * (1 + self.amplitude**2 * information)
        squares = (score**2 / variance.clip(min=UNSEEN))[information > UNSEEN]
        # Modes that are not seen count as ordinary, so that a few cannot scatter it far.
        return max(1 + float((squares - 1).sum()) / BEST_SEEN, 1.0)

    def gains(self, amplitudes: np.ndarray) -> np.ndarray:
        """[Δ] of this field, under each of the `amplitudes`."""
        variance = amplitudes[:, None] ** 2
        seen = variance * self.information
        return np.asarray((variance * self.score**2 / (1 + seen) - np.log1p(seen)).sum(1))

    def fixed(self, amplitude: np.ndarray | float) -> np.ndarray:
        """[..., mode] the share of each prior's variance that the data remove, under each Δ."""
        return np.asarray(1 - 1 / (1 + np.multiply.outer(np.square(amplitude), self.information)))

    def fixing(self, fewest: float) -> Self:
        """Under a Δ that is high enough for the data to fix the `fewest` modes, if any is."""
        enough = AMPLITUDES[self.fixed(AMPLITUDES).sum(1) >= fewest].min(initial=AMPLITUDES[-1])
        return replace(self, amplitude=max(self.amplitude, float(enough)))


@dataclass(frozen=True)
class Fields:
    waves: Waves
    spread: np.ndarray  # [wave] the r.m.s. of each c, for Δ = 1
    modes: list[Modes]  # of the convergence, and then of each band's brightness
    gain: float

    @property
    def mass(self) -> Modes:
        return self.modes[0]

    def convergence(self, theta: Tensor, fewest: float) -> tuple[Tensor, Tensor]:
        """κ [point] at θ [point, 2]; and its error, which includes the modes that are not seen.

        Δ is no lower than that at which the data fix the `fewest`, or the error would vanish too.
        """
        mass, waves, tensor = self.mass.fixing(fewest), self.waves.values(theta), theta.new_tensor
        modes = waves @ tensor(mass.shapes)
        left = waves**2 @ tensor(self.spread**2) - modes**2 @ tensor(mass.fixed(mass.amplitude))
        return modes @ tensor(mass.values), mass.amplitude * left.clamp(min=0).sqrt()


def highest_amplitude(fisher: np.ndarray, score: np.ndarray) -> float:
    """The highest Δ that one field's scores allow, if b_i has the variance c λ_i (1 + Δ²λ_i).

    A source that is too coarse, or unlike its prior, scatters the scores of all modes by one factor
    c. A true field stands out most where the data see best, so only that trend counts as one.
    """
    information, vectors = (each[..., -BEST_SEEN:] for each in np.linalg.eigh(fisher))
    if not (seen := information > UNSEEN).any():
        return float(AMPLITUDES[0])
    information, vectors = information[seen], vectors[:, seen]
    factors = 1 + AMPLITUDES[:, None] ** 2 * information
    squares = (score @ vectors) ** 2 / (information * factors)
    level = squares.mean(1, keepdims=True).clip(min=1)
    cost = (squares / level + np.log(level * factors)).sum(1)
    return float(AMPLITUDES[cost <= cost.min() + ALLOWED].max())


def at_best(
    shapes: list[np.ndarray], highest: list[float], fisher: np.ndarray, score: np.ndarray
) -> tuple[list[Modes], float]:
    """Each field under its best Δ up to its `highest`, and their gain, for F and b of all.

    Each Δ is found beside the others, until that gains no more. The first is also found last.
    """
    field = np.repeat(np.arange(len(shapes)), [each.shape[1] for each in shapes])
    widths, found, gain = np.zeros(len(field)), dict[int, Modes](), -np.inf
    for _ in range(accuracy.MOST_SWEEPS):
        before = gain
        for index in reversed(range(len(shapes))):
            own, others = field == index, widths[field != index]
            coupled = others[:, None] * fisher[~own]
            root = np.linalg.cholesky(np.eye(len(others)) + coupled[:, ~own] * others)
            taken, theirs = (
                solve_triangular(root, each, lower=True)
                for each in (coupled[:, own], others * score[~own])
            )
            information, vectors = np.linalg.eigh(fisher[np.ix_(own, own)] - taken.T @ taken)
            information, b = information.clip(min=0), (score[own] - theirs @ taken) @ vectors
            modes = Modes(shapes[index] @ vectors, information, b, 0.0)
            gains = modes.gains(AMPLITUDES)
            gains[highest[index] < AMPLITUDES] = -np.inf
            widths[own] = amplitude = float(AMPLITUDES[gains.argmax()])
            found[index] = replace(modes, amplitude=amplitude)
            gain = float(gains.max() + theirs @ theirs - 2 * np.log(root.diagonal()).sum())
        if gain - before < accuracy.SWEEP_TOLERANCE:
            break
    return [found[index] for index in range(len(shapes))], gain
