"""Sources of realisations: mass functions, or a user's catalogue."""

import math
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from ringfisher.io.readers.catalogue import SAME_PLANE, Catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import MassFunction
from ringfisher.model.haloes.relations import EARLIEST, Relations

# Behind the lens its rays converge, so the field narrows, by this share at the source.
CLOSING = 0.5
# Of integrals: slices of redshift on each side of the lens, and concentrations in σ.
SLICES, DEVIATIONS = 12, np.linspace(-3.5, 3.5, 15)
PER_DECADE = 40
# The r_t/r_s of a catalogue's halo that has none, beside others that do.
UNTRUNCATED = 1e6


@dataclass(frozen=True)
class Population(ABC):
    field: float  # arcsec, the side of a square about the origin

    @abstractmethod
    def drawn(self, index: int) -> Census:
        """The haloes of one realisation."""

    @abstractmethod
    def expected_count(self) -> float: ...

    @abstractmethod
    def census(self, low: float = 0.0, high: float = math.inf) -> Census:
        """Of the haloes with low ≤ M200 < high, in M☉."""

    def up_to(self, mass: float) -> "Population":
        """With the heavier haloes that its mass function would go on to, if it has one."""
        return self

    def realization(self, index: int, device: torch.device) -> Haloes:
        return self.drawn(index).haloes(device)


@dataclass(frozen=True)
class PoissonPopulation(Population):
    """Subhaloes scattered evenly over the field, and field haloes along the line of sight."""

    relations: Relations
    mass_function: MassFunction  # of the subhaloes. The others share its range and its suppression
    line_of_sight: float = 0.0  # the factor on the field's mass function
    name: str = ""
    seed: int = 0
    per_decade: int = PER_DECADE  # masses in an integral

    def drawn(self, index: int) -> Census:
        """Depends on the seed, the name and `index` alone, however the work is divided."""
        rng = np.random.default_rng([self.seed, zlib.crc32(self.name.encode()), index])
        mass = self.mass_function.sample(self.field**2, rng)
        position = self.field * (rng.random((len(mass), 2)) - 0.5)
        z = np.full(len(mass), self.relations.sightline.z_lens)
        if self.line_of_sight:
            log_mass, planes, expected = self._cells
            i, j = np.divmod(
                np.repeat(np.arange(expected.size), rng.poisson(expected).ravel()), len(planes) - 1
            )
            more = np.exp(rng.uniform(log_mass[i], log_mass[i + 1]))
            where = rng.uniform(planes[j], planes[j + 1])
            places = self._side(where)[:, None] * (rng.random((len(i), 2)) - 0.5)
            mass, z = np.append(mass, more), np.append(z, where)
            position = np.vstack([position, places])
        c = self._concentration(mass, z, rng.standard_normal(len(mass)))
        return Census(self.relations, mass, c, z, np.ones_like(mass), position)

    def expected_count(self) -> float:
        others = self._cells[2].sum() if self.line_of_sight else 0
        return self.mass_function.expected_count(self.field**2) + float(others)

    def census(self, low: float = 0.0, high: float = math.inf) -> Census:
        log_mass, function = self._log_masses(low, high), self.mass_function
        mass, z = np.exp(_middles(log_mass))[:, None], np.array([self.relations.sightline.z_lens])
        number = function.density(mass) * mass * np.diff(log_mass)[:, None]
        if self.line_of_sight:
            planes = self._planes(SLICES)
            z = np.append(z, _middles(planes))
            number = np.hstack([number, self._in_the_field(log_mass, planes)])
        deviations = DEVIATIONS if self.relations.scatter else np.zeros(1)
        shares = np.exp(-(deviations**2) / 2) / np.exp(-(deviations**2) / 2).sum()
        mass, z = mass[..., None], z[:, None]
        parts = mass, self._concentration(mass, z, deviations), z, number[..., None] * shares
        mass, c, z, number = (each.ravel() for each in np.broadcast_arrays(*parts))
        return Census(self.relations, mass, c, z, number)

    def up_to(self, mass: float) -> Population:
        return replace(self, mass_function=self.mass_function.up_to(mass))

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Edges in ln m and in z, and the field haloes that are expected between them."""
        log_mass, planes = self._log_masses(0, math.inf), self._planes(4 * SLICES)
        number = self._in_the_field(log_mass, planes) * self._side(_middles(planes)) ** 2
        return log_mass, planes, number

    def _in_the_field(self, log_mass: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """[mass, slice] in each arcsec², between those edges."""
        mass = np.exp(_middles(log_mass))[:, None]
        cold = self.relations.field_density(mass, _middles(planes))
        cell = np.diff(log_mass)[:, None] * np.diff(planes)
        return self.line_of_sight * cold * self.mass_function.survival(mass) * cell

    def _log_masses(self, low: float, high: float) -> np.ndarray:
        low, high = max(low, self.mass_function.mass_min), min(high, self.mass_function.mass_max)
        if high <= low:
            return np.zeros(1)
        count = math.ceil(self.per_decade * math.log10(high / low))
        return np.linspace(math.log(low), math.log(high), count + 1)

    def _planes(self, slices: int) -> np.ndarray:
        sightline = self.relations.sightline
        last = max(sightline.z_lens, min(sightline.z_source, EARLIEST))
        behind = np.geomspace(sightline.z_lens, last, slices + 1)
        return np.append(np.linspace(0, sightline.z_lens, slices + 1), behind[1:])

    def _side(self, z: np.ndarray) -> np.ndarray:
        return self.field * (1 - CLOSING * self.relations.sightline.lever(z).clip(min=0))

    def _concentration(self, mass: np.ndarray, z: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        median = self.relations.concentration(mass, z, self.mass_function.half_mode_mass)
        return median * 10 ** (self.relations.scatter * deviation)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


@dataclass(frozen=True)
class ListedPopulation(Population):
    haloes: Census  # of all realisations
    member_of: np.ndarray  # [halo] index of its realisation

    def drawn(self, index: int) -> Census:
        own = self.haloes.only(self.member_of == index)
        return replace(own, number=np.ones_like(own.mass))

    def expected_count(self) -> float:
        return float(self.haloes.number.sum())

    def census(self, low: float = 0.0, high: float = math.inf) -> Census:
        return self.haloes.only((self.haloes.mass >= low) & (self.haloes.mass < high))


def population_of(draw: Draw, listed: Catalogue | None = None) -> Population:
    """`listed` is the content of the model's catalogue, if it has one."""
    model, relations = draw.model, Relations.of(draw)
    sightline = relations.sightline
    if listed:
        off_plane = abs(listed.redshift - sightline.z_lens) > SAME_PLANE  # a blank is not
        z = np.where(off_plane, listed.redshift, sightline.z_lens)
        usual = relations.concentration(listed.mass, z, model.half_mode_mass)
        c = np.where(np.isnan(listed.concentration), usual, listed.concentration)
        share = np.full(len(z), 1 / listed.realizations)
        blank = np.isnan(listed.truncation)
        tau = None if blank.all() else np.where(blank, UNTRUNCATED, listed.truncation)
        haloes = Census(relations, listed.mass, c, z, share, listed.position, tau)
        lensing = (z > 0) & (z < sightline.z_source)
        return ListedPopulation(draw.field, haloes.only(lensing), listed.realization[lensing])
    mass_function = MassFunction(
        surface_density=model.mean_convergence * sightline.at_lens.critical_surface_density,
        **model.model_dump(exclude={"mean_convergence", "catalogue", "line_of_sight"}),
    )
    return PoissonPopulation(
        draw.field, relations, mass_function, model.line_of_sight, draw.name, draw.seed
    )
