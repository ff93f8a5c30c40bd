"""The Poisson likelihood of a sample's `Counts`, with the nuisances averaged over their priors.

    ln L = Σ_cells (n ln μ − μ)

That average is taken at a few half-mode masses, and interpolated between them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import kl_div, logsumexp

from ringfisher.analysis.limits.counts import Counts, Parts
from ringfisher.analysis.limits.importance import Proposal
from ringfisher.analysis.limits.marginal import Marginal
from ringfisher.analysis.limits.universe import NUISANCES, Universe

# Half-mode masses at which it is computed, and at which it is given; and values of a nuisance.
KNOTS, MASSES, STEPS = 29, 141, 41
DRAWS = 4096
# With fewer knots within this of the highest ln L, there are four times as many about it.
FEWEST_KNOTS, PEAK = 6, 6.0


@dataclass(frozen=True)
class Likelihood:
    counts: Counts
    knots: np.ndarray  # half-mode masses
    proposal: Proposal  # for each

    @classmethod
    def of(cls, counts: Counts, power: float = 1.0) -> "Likelihood":
        """Its draws follow L to that `power`. With a half, they serve other such samples too."""

        def adapted(knots: np.ndarray) -> Likelihood:
            def powered(normals: np.ndarray) -> np.ndarray:
                drawn = Universe.drawn(counts.priors, knots[:, None], normals)
                return power * poisson(counts.found, counts.expected(drawn))

            return cls(counts, knots, Proposal.adapted(powered, len(knots), len(NUISANCES)))

        coarse = adapted(np.geomspace(*counts.priors.half_mode_mass, KNOTS))
        logs = logsumexp(coarse.log_weights(), 1)
        near = np.flatnonzero(logs > logs.max() - PEAK)
        if len(near) >= FEWEST_KNOTS:
            return coarse
        fine = np.geomspace(*counts.priors.half_mode_mass, 4 * KNOTS - 3)
        index = np.arange(len(fine))
        return adapted(fine[(index % 4 == 0) | (abs(index[:, None] - 4 * near).min(1) < 4)])

    @cached_property
    def normals(self) -> np.ndarray:
        """[knot, draw, nuisance]. Each is negative in the lower half of its prior."""
        return self.proposal.draws(DRAWS)

    @cached_property
    def universes(self) -> Universe:
        """[knot, draw]."""
        return Universe.drawn(self.counts.priors, self.knots[:, None], self.normals)

    @cached_property
    def best(self) -> np.ndarray:
        """μ [cell] of the model that fits best, within the priors."""
        logs = poisson(self.counts.found, self._means)
        knot, draw = np.unravel_index(logs.argmax(), logs.shape)

        def mean(x: np.ndarray) -> np.ndarray:
            return self.counts.expected(Universe.drawn(self.counts.priors, 10 ** x[0], x[1:]))

        start = np.append(np.log10(self.knots[knot]), self.normals[knot, draw])
        ends = [np.log10(self.knots[[0, -1]]), *[(-4, 4)] * len(NUISANCES)]
        return mean(
            minimize(lambda x: kl_div(self.counts.found, mean(x)).sum(), start, bounds=ends).x
        )

    def log_weights(self, found: np.ndarray | None = None) -> np.ndarray:
        """[..., knot, draw] of the posterior, for the sample's counts or others [..., cell]."""
        return poisson(self.counts.found if found is None else found, self._means) + self._prior

    def half_mode_mass(self, log_weights: np.ndarray) -> Marginal:
        logs = self._between(logsumexp(log_weights, 1))
        return Marginal(self.values("half_mode_mass"), np.exp(logs - logs.max()))

    def plane(self, name: str) -> np.ndarray:
        """ln L [half-mode mass, value] less its highest, for one of the factors of μ."""
        prior = self.proposal.log_weights(self.normals, NUISANCES.index(name))
        ends = self.values(name)[[0, -1]]
        low, high = (
            self.counts.expected(replace(self.universes, **{name: end}), self._parts)
            for end in ends
        )
        # μ is linear in it, and the cells without a detection count only by their sum.
        seen = self.counts.found > 0
        low, high = (np.dstack([m[..., seen], m[..., ~seen].sum(-1) + 1e-300]) for m in (low, high))
        found, shares = np.append(self.counts.found[seen], 0), self.values(name) - ends[0]
        means = (low + share * (high - low) for share in shares / (shares[-1] or 1))
        logs = self._between(np.stack([logsumexp(poisson(found, m) + prior, 1) for m in means], 1))
        return logs - logs.max()

    def values(self, name: str) -> np.ndarray:
        """Evenly over its prior."""
        low, high = getattr(self.counts.priors, name)
        return np.geomspace(
            low, high, MASSES if name == "half_mode_mass" else 1 if low == high else STEPS
        )

    @cached_property
    def _parts(self) -> Parts:
        return self.counts.parts(self.universes)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.counts.expected(self.universes, self._parts)

    @cached_property
    def _prior(self) -> np.ndarray:
        return self.proposal.log_weights(self.normals)

    def _between(self, logs: np.ndarray) -> np.ndarray:
        spline = PchipInterpolator(np.log(self.knots), logs.clip(min=logs.max() - 1e6))
        return np.asarray(spline(np.log(self.values("half_mode_mass"))))


def poisson(found: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """ln L [samples..., models...] of `found` [samples..., cell] and `mean` [models..., cell]."""
    seen = found.reshape(-1, found.shape[-1]).any(0)
    return np.asarray(np.inner(found[..., seen], np.log(mean[..., seen])) - mean.sum(-1))
