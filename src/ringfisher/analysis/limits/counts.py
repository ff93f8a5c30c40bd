"""The detections that a sample has, and those that a `Universe` expects of it, in cells.

    μ = completeness · (f ((1 − d) subhaloes + d dense ones) + amplitude · field) + g · false alarms

A cell is a bin of measured mass, in a class of lenses that are about equally sensitive. Haloes are
ten times as many in each class as in the one before. Misfits show more in a bright lens too, so the
false alarms rise by a factor of their own, about the same mean.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ringfisher.analysis.limits.reach import FACTORS, MASS_EDGES, Reach, mass_bin
from ringfisher.analysis.limits.universe import Universe
from ringfisher.io.settings.limits import Limits
from ringfisher.model.haloes.mass_function import warm_factor

BINS = len(MASS_EDGES) - 1
# Between the classes: the detections to expect of one lens, if dark matter is as usual.
CLASS_EDGES = (1e-3, 1e-2, 1e-1)
# Of the false alarms, the share that can have any mass. The rest look like cold haloes.
ANY_MASS = 0.3
# The subhaloes for a fraction of 1, the same were all dense, and the field. Each is [..., cell].
Parts = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Counts:
    priors: Limits
    mass: np.ndarray  # [kind] M200
    in_field: np.ndarray  # [kind]
    table: np.ndarray  # [kind, factor, cell], as `Reach.measured`
    false: np.ndarray  # [cell] at the search's rate
    found: np.ndarray  # [cell]

    @classmethod
    def of(cls, reach: Reach, rate: float, masses: Sequence[float], priors: Limits) -> Self:
        """For one lens, with that `rate` of false alarms and detections of those `masses`."""
        found = np.bincount(mass_bin(np.array(masses)), minlength=BINS)
        lens = cls(priors, reach.mass, reach.in_field, reach.measured(), np.zeros(BINS), found)
        shape = np.add(*lens.usual()) + 1e-300
        return replace(lens, false=rate * ((1 - ANY_MASS) * shape / shape.sum() + ANY_MASS / BINS))

    @classmethod
    def pooled(cls, lenses: Iterable[tuple[Self, float]]) -> Self:
        """Each lens counts as often as its weight says. The least sensitive class comes first."""
        classes: dict[int, Self] = {}
        for lens, weight in lenses:
            own, index = lens.times(weight), int(np.searchsorted(CLASS_EDGES, np.sum(lens.usual())))
            if other := classes.get(index):
                own = replace(own, **{n: getattr(own, n) + getattr(other, n) for n in _BY_CELL})
            classes[index] = own
        each = [classes[index] for index in sorted(classes)]
        joined: dict[str, Any] = {
            n: np.concatenate([getattr(one, n) for one in each], -1) for n in _BY_CELL
        }
        return replace(each[0], **joined)

    def times(self, lenses: float) -> Self:
        return replace(self, **{name: lenses * getattr(self, name) for name in _BY_CELL})

    def usual(self) -> tuple[np.ndarray, np.ndarray]:
        """[cell] the subhaloes and the field haloes of the usual `Universe`."""
        usual = Universe.usual(self.priors)
        subhaloes, _, field = self.parts(usual)
        subhaloes, field = usual.subhalo_fraction * subhaloes, usual.line_of_sight_amplitude * field
        return usual.completeness * subhaloes, usual.completeness * field

    def information(self) -> float:
        """The expected ln L of the usual haloes over none at all, if they are there."""
        real = np.add(*self.usual())
        return float(((real + self.false) * np.log1p(real / self.false) - real).sum())

    def expected(self, universe: Universe, parts: Parts | None = None) -> np.ndarray:
        """μ [..., cell]. `parts` serve for any values of the factors in that formula."""
        subhaloes, dense, field = parts or self.parts(universe)
        u = Universe(*(np.asarray(values)[..., None] for values in vars(universe).values()))
        own = u.subhalo_fraction * (subhaloes + u.dense_share * (dense - subhaloes))
        real = u.completeness * (own + u.line_of_sight_amplitude * field)
        steps = u.false_alarm_gradient ** np.arange(len(self.false) // BINS)
        false = steps.repeat(BINS, -1) * self.false
        scale = self.false.sum() / (false.sum(-1, keepdims=True) + 1e-300)
        return np.asarray(real + u.false_alarms * scale * false)

    def parts(self, universe: Universe) -> Parts:
        u = Universe(*(np.asarray(values)[..., None] for values in vars(universe).values()))
        left = (1 + u.half_mode_mass / self.mass) ** -self.priors.suppression
        # The fit takes a halo that shines for a neighbour, mass and all, so no search finds it.
        number = left / (1 + (self.mass / u.shining_mass) ** 2)
        warm = u.warm_concentration * np.log10(warm_factor(self.mass, u.half_mode_mass, 1))
        # A collapse forgets how warm the halo began.
        dense = np.log10(self.priors.dense_concentration * u.subhalo_concentration)
        return (
            self._summed(~self.in_field, number, warm + np.log10(u.subhalo_concentration)),
            self._summed(~self.in_field, number, dense),
            self._summed(self.in_field, number, warm + np.log10(u.field_concentration)),
        )

    def _summed(self, chosen: np.ndarray, number: np.ndarray, dex: np.ndarray) -> np.ndarray:
        """[..., cell] over the `chosen` kinds, for their `number` and factor [..., kind]."""
        kinds, steps = np.flatnonzero(chosen), len(FACTORS)
        number, dex = (each[..., kinds] for each in np.broadcast_arrays(number, dex))
        place = (dex - FACTORS[0]) / (FACTORS[1] - FACTORS[0])
        below = place.astype(int).clip(0, steps - 2)
        above = (place - below).clip(0, 1)
        # A halo that is more diffuse than the table goes is never detected.
        weights = np.stack([number * (1 - above) * (place >= 0), number * above], -1).ravel()
        columns = np.stack([first := kinds * steps + below, first + 1], -1).ravel()
        table, rows = self.table.reshape(-1, len(self.false)), np.arange(below[..., 0].size + 1)
        picked = csr_array((weights, columns, rows * 2 * len(kinds)), (len(rows) - 1, len(table)))
        return np.reshape(picked @ table, (*below.shape[:-1], -1))


_BY_CELL = ("table", "false", "found")
