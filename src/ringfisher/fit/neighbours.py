"""Which patches of light are no arcs, by the evidence; and whose mass matters."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy
from ringfisher.model.light.neighbour import SATELLITES, Neighbour
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.satellite import NeighbourMass

# In −2 ln Z, the Occam factor of what was fitted to a neighbour, and which its columns omit: the
# first figure for being there at all, and ln (S/N)² for each of so many parameters.
COST, PARAMETERS = 10.0, 7
# The least share of a patch's light that must be its own. A knot of an arc that a halo has
# brightened must stay a misfit, for the search to find.
OWN = 0.5
# Faber and Jackson's L ∝ σ⁴ gives θ_E ∝ √L. A neighbour is expected to have this share of that,
# since it may be stripped, or at another redshift.
EXPECTED = 0.5
# Its convergence on the ring, below which it gets no mass. θ_E would be too high by that share.
MATTERS = 0.004

Chosen = frozenset[int]


@dataclass(frozen=True)
class Patches:
    """Light that may be unlensed, and the likelihood that has none of it."""

    likelihood: Likelihood
    lights: list[Neighbour]
    costs: np.ndarray  # [patch] in −2 ln Z, of being a neighbour
    _known: dict[Chosen, Likelihood] = field(default_factory=dict)

    def holding(self, chosen: Chosen) -> Likelihood:
        if chosen and chosen not in self._known:
            self._known[chosen] = self.likelihood.with_light([*self.of(chosen)])
        return self._known.get(chosen, self.likelihood)

    def of(self, chosen: Chosen) -> list[Neighbour]:
        return [self.lights[index] for index in sorted(chosen)]

    def cost(self, chosen: Chosen) -> float:
        return float(self.costs[sorted(chosen)].sum())

    def choice(self, bare: Evidence, start: Chosen, kept: Tensor | None = None) -> Chosen:
        """The best neighbours beside the sources of `bare`, which has none, one change at a time.

        Its cells are those `kept` [cell].
        """
        if not self.lights:
            return start
        further = self._further.beside(bare, self._pulls[... if kept is None else kept])

        def merit(chosen: Chosen) -> float:
            scales = np.isin(np.arange(len(self.lights)), list(chosen))
            gain, shares = further.gain(1.0 * scales)
            return gain - self.cost(chosen) if (shares[scales] > OWN).all() else -math.inf

        free, best = range(len(self.lights)), start
        while not math.isfinite(top := merit(best)):
            shares = further.gain(1.0 * np.isin(free, list(best)))[1]
            best -= {min(best, key=lambda index: shares[index])}
        while free:
            value, index = max((merit(best ^ {index}), index) for index in free)
            if value <= top:
                break
            best, top = best ^ {index}, value
        return best

    @cached_property
    def _further(self) -> FurtherLight:
        return FurtherLight.of(self.likelihood.solver, self.lights)

    @cached_property
    def _pulls(self) -> Tensor:
        return self.likelihood.pull_of(self._further.columns)


def occam_cost(neighbour: Neighbour, frame: Frame) -> float:
    signal = ((neighbour.light / frame.sigma)[frame.usable] ** 2).sum() / frame.sum_variance
    return COST + PARAMETERS * math.log1p(signal)


def mass_ratio(neighbour: Neighbour, galaxy: Galaxy) -> float:
    """The Einstein radius that its light suggests, over the galaxy's."""
    return (
        EXPECTED * math.sqrt(max(neighbour.flux, 0) / galaxy.own.sum()) if galaxy.own.any() else 0
    )


def with_masses(lens: Lens, galaxy: Galaxy, last: Lens | None = None, share: float = 1.0) -> Lens:
    """With a sphere for each neighbour that matters, as heavy as the `last` lens had it, if any.

    A new one starts with that `share` of the mass that is expected.
    """
    radius, found = lens.einstein_radius, []
    before = [part for part in (last or lens).parts if isinstance(part, NeighbourMass)]
    own = [each for each in galaxy.neighbours if each.origin != SATELLITES]
    for number, neighbour in enumerate(own, 1):
        ratio, distance = mass_ratio(neighbour, galaxy), math.dist(neighbour.place, lens.centre)
        x, y = neighbour.place.tolist()
        part = NeighbourMass.expected(number, x, y, ratio * radius)
        same = [p for p in before if _gap(p, neighbour) < 0.1 * radius]
        # One that has mass keeps it more readily, or the lens would jump to and fro.
        pull = ratio * (1 + bool(same)) / (2 * max(distance / radius, 1))
        if pull > MATTERS:
            values = same[0].values if same else [x, y, share * ratio * radius]
            before = [each for each in before if each not in same[:1]]
            found.append((pull, part.at(np.array(values))))
    kept = sorted(found, key=lambda pair: -pair[0])[: accuracy.MOST_MASSES]
    parts = [part for part in lens.parts if not isinstance(part, NeighbourMass)]
    return replace(lens, parts=[*parts, *(part for _, part in kept)])


def _gap(mass: NeighbourMass, neighbour: Neighbour) -> float:
    """From where that mass is, or was expected: the fit may have pulled it off its light."""
    places = mass.values[:2], [each.mean for each in mass.parameters[:2]]
    return min(math.dist(place, neighbour.place) for place in places)
