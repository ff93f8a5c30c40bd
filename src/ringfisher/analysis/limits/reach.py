"""The cold haloes that one lens would detect, by their mass, concentration and measured mass.

It is a table that no prior enters. Every model of dark matter is a weighted sum over it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.io.settings.limits import HaloModel
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import MassFunction
from ringfisher.model.haloes.population import PoissonPopulation
from ringfisher.model.haloes.relations import Relations

# In dex, of a measured mass within 1 kpc: its error, and that of a stand-in for a field halo.
MASS_SCATTER = 0.2
# In M☉, of that measured mass. The first and the last bin take all that lie beyond.
MASS_EDGES = np.geomspace(10**6.5, 10**11.5, 21)
# In dex: the true masses within 1 kpc, and the concentrations over their median, of the table.
TRUE_MASSES, FACTORS = np.linspace(6, 12, 61), np.linspace(-1.5, 2.1, 49)
# The mean convergence of an isothermal lens within two Einstein radii.
LENS_CONVERGENCE = 0.5
PER_DECADE = 8
# [halo] arcsec², in which each would be detected.
Area = Callable[[Haloes], np.ndarray]


def populations(
    model: HaloModel, relations: Relations, half_mode_mass: float, fraction: float
) -> list[PoissonPopulation]:
    """The subhaloes, and the haloes along the line of sight.

    `fraction` is the share of the lens's projected mass that cold subhaloes would hold.
    """
    density = fraction * LENS_CONVERGENCE * relations.sightline.at_lens.critical_surface_density
    own = MassFunction(*model.masses, model.slope, density, half_mode_mass, model.suppression)
    field = replace(own, mass_max=model.field_mass_max, surface_density=0)
    return [
        PoissonPopulation(1.0, relations, function, factor, name, per_decade=PER_DECADE)
        for name, function, factor in (("sub", own, 0), ("field", field, model.line_of_sight))
    ]


def mass_bin(mass: np.ndarray) -> np.ndarray:
    return np.searchsorted(MASS_EDGES[1:-1], mass)


@dataclass(frozen=True)
class Reach:
    """A kind of halo is a mass, in the lens or in the field. Subhaloes have a fraction of 1."""

    mass: np.ndarray  # [kind] M200
    in_field: np.ndarray  # [kind]
    detections: np.ndarray  # [kind, factor, true mass], were all of exactly that concentration
    scatter: float  # dex, of the concentration

    @classmethod
    def of(cls, area: Area, model: HaloModel, relations: Relations) -> Self:
        medians = populations(model, replace(relations, scatter=0), 0, 1)
        masses, tables = zip(*(_tabulated(each.census(), area) for each in medians), strict=True)
        in_field = np.repeat([False, True], [len(each) for each in masses])
        return cls(np.concatenate(masses), in_field, np.concatenate(tables), relations.scatter)

    @classmethod
    def blind(cls, model: HaloModel, relations: Relations) -> Self:
        return cls.of(lambda haloes: np.zeros(len(haloes)), model, relations)

    @classmethod
    def stored(cls, chunk: Mapping[str, Any], name: str) -> Self:
        return cls(*(chunk[f"{name}.{field.name}"] for field in fields(cls)))

    def measured(self) -> np.ndarray:
        """[kind, factor, mass bin], with the scatter of concentrations and of measured masses."""
        edges = np.hstack([-np.inf, np.log10(MASS_EDGES[1:-1]), np.inf])
        binned = self.detections @ np.diff(ndtr((edges - TRUE_MASSES[:, None]) / MASS_SCATTER))
        # In steps. A line between two factors spreads a halo too, with a variance of a sixth.
        variance = (self.scatter / (FACTORS[1] - FACTORS[0])) ** 2 - 1 / 6
        return gaussian_filter1d(binned, max(variance, 1e-6) ** 0.5, 1, mode="nearest", truncate=5)


def _tabulated(census: Census, area: Area) -> tuple[np.ndarray, np.ndarray]:
    mass, kind = np.unique(census.mass, return_inverse=True)
    table = np.zeros((len(mass), len(FACTORS), len(TRUE_MASSES)))
    index, factor = np.divmod(np.arange(len(kind) * len(FACTORS)), len(FACTORS))
    each = census.only(index)
    haloes = replace(each, concentration=each.concentration * 10 ** FACTORS[factor]).haloes()
    units = HaloPrior(census.relations.sightline.at_lens)
    mean = haloes.in_lens_plane().mean_convergence(units.aperture).numpy()
    middles = (TRUE_MASSES[1:] + TRUE_MASSES[:-1]) / 2
    nearest = np.searchsorted(10**middles, units.mass_per_convergence * mean)
    np.add.at(table, (kind[index], factor, nearest), each.number * area(haloes))
    return mass, table
