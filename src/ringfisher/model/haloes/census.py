"""A population as kinds of halo, each with its number: what integrals over it need."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.relations import Relations


@dataclass(frozen=True)
class Census:
    """Arrays are [kind]."""

    relations: Relations
    mass: np.ndarray  # M200, M☉
    concentration: np.ndarray
    redshift: np.ndarray
    number: np.ndarray  # in each arcsec² of its own plane; or, with a `position`, just there
    position: np.ndarray | None = None  # [kind, 2] arcsec
    truncation: np.ndarray | None = None  # r_t/r_s

    @property
    def off_plane(self) -> np.ndarray:
        return self.redshift != self.relations.sightline.z_lens

    def haloes(self, device: torch.device | None = None, truncation: float | None = None) -> Haloes:
        """One of each kind, at the origin if it has no position."""
        sightline = self.relations.sightline
        place = np.zeros((len(self.mass), 2)) if self.position is None else self.position
        planes, index = np.unique(self.redshift, return_inverse=True)
        found = sightline.distances(planes)
        distances = replace(found, **{name: values[index] for name, values in vars(found).items()})
        position = torch.tensor(place, device=device)
        tau = truncation if self.truncation is None else position.new_tensor(self.truncation)
        haloes = Haloes.from_masses(position, self.mass, self.concentration, distances, tau)
        if not self.off_plane.any():
            return haloes
        return replace(haloes, lever=position.new_tensor(sightline.lever(planes)[index]))

    def with_mass(self, mass: float) -> "Census":
        """Each keeps its concentration's ratio to the median for its mass."""
        masses, median = np.full_like(self.mass, mass), self.relations.concentration
        ratio = median(masses, self.redshift) / median(self.mass, self.redshift)
        return replace(self, mass=masses, concentration=self.concentration * ratio)

    def only(self, kept: np.ndarray) -> "Census":
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[kept] for name, values in arrays.items()})
