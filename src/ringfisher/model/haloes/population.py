"""Sources of realisations: a mass function, or a user's catalogue."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from ringfisher.io.readers.catalogue import Catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import MassFunction, concentration
from ringfisher.model.lens.cosmology import Distances


@dataclass(frozen=True)
class Population(ABC):
    field: float  # arcsec, the side of a square about the origin
    distances: Distances

    @abstractmethod
    def realization(self, index: int, device: torch.device) -> Haloes: ...

    @abstractmethod
    def expected_count(self) -> float: ...

    @abstractmethod
    def expected_above(self, limit: np.ndarray, step: float) -> float:
        """Haloes more massive than `limit` [y, x], a map in M☉ with cells of `step` arcsec."""


@dataclass(frozen=True)
class PoissonPopulation(Population):
    """Haloes scattered evenly over the field."""

    mass_function: MassFunction
    name: str
    seed: int

    def realization(self, index: int, device: torch.device) -> Haloes:
        """Depends on the seed, the name and `index` alone, however the work is divided."""
        rng = np.random.default_rng([self.seed, zlib.crc32(self.name.encode()), index])
        mass = self.mass_function.sample(self.field**2, rng)
        position = torch.tensor(self.field * (rng.random((len(mass), 2)) - 0.5), device=device)
        c = concentration(mass, self.mass_function.half_mode_mass)
        return Haloes.from_masses(position, mass, c, self.distances)

    def expected_count(self) -> float:
        return self.mass_function.expected_count(self.field**2)

    def expected_above(self, limit: np.ndarray, step: float) -> float:
        mass = np.geomspace(self.mass_function.mass_min, self.mass_function.mass_max, 4001)
        between = self.mass_function.density(np.sqrt(mass[1:] * mass[:-1])) * np.diff(mass)
        above = np.append(between[::-1].cumsum()[::-1], 0)
        return float(step**2 * np.interp(limit[np.isfinite(limit)], mass, above).sum())


@dataclass(frozen=True)
class ListedPopulation(Population):
    position: np.ndarray  # [halo, 2] arcsec
    mass: np.ndarray  # [halo] M☉
    concentration: np.ndarray  # [halo]
    member_of: np.ndarray  # [halo] index of its realisation
    realizations: int

    def realization(self, index: int, device: torch.device) -> Haloes:
        own = self.member_of == index
        position = torch.tensor(self.position[own], device=device)
        return Haloes.from_masses(position, self.mass[own], self.concentration[own], self.distances)

    def expected_count(self) -> float:
        return len(self.mass) / self.realizations

    def expected_above(self, limit: np.ndarray, step: float) -> float:
        cell = np.floor(self.position[:, ::-1] / step + np.array(limit.shape) / 2).astype(int)
        on_map = ((cell >= 0) & (cell < limit.shape)).all(axis=1)
        return float((self.mass[on_map] >= limit[tuple(cell[on_map].T)]).sum() / self.realizations)


def population_of(draw: Draw, listed: Catalogue | None = None) -> Population:
    """`listed` is the content of the model's catalogue, if it has one."""
    model, field = draw.model, draw.field
    distances = Distances.at(draw.cosmology, draw.redshifts.lens, draw.redshifts.source)
    if listed:
        usual = concentration(listed.mass, model.half_mode_mass)
        c = np.where(np.isnan(listed.concentration), usual, listed.concentration)
        return ListedPopulation(
            field,
            distances,
            listed.position,
            listed.mass,
            c,
            listed.realization,
            listed.realizations,
        )
    mass_function = MassFunction(
        surface_density=model.mean_convergence * distances.critical_surface_density,
        **model.model_dump(exclude={"mean_convergence", "catalogue"}),
    )
    return PoissonPopulation(field, distances, mass_function, draw.name, draw.seed)
