"""How many subhaloes there are of each mass, and how concentrated they are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.integrate import quad
from scipy.special import exprel

WARM_FALL = 0.17


@dataclass(frozen=True)
class MassFunction:
    """dn/dm = A₀ m^(−slope) (1 + m_hm/m)^(−suppression), per arcsec², for masses in M☉.

    A₀ gives the unsuppressed (CDM) population the mean surface density `surface_density`.
    """

    mass_min: float
    mass_max: float
    slope: float
    surface_density: float  # M☉ arcsec⁻²
    half_mode_mass: float
    suppression: float

    def density(self, mass: np.ndarray) -> np.ndarray:
        """dn/dm."""
        return self._amplitude * mass**-self.slope * self.survival(mass)

    def up_to(self, mass: float) -> Self:
        """The same dn/dm, with that `mass_max` if it is higher."""
        wider = replace(self, mass_max=max(mass, self.mass_max))
        return replace(wider, surface_density=self._amplitude * wider._moment(1))

    def expected_count(self, area: float) -> float:
        """Haloes in `area` arcsec²."""
        limits = np.log([self.mass_min, self.mass_max])
        return area * quad(lambda u: np.exp(u) * self.density(np.exp(u)), *limits)[0]

    def sample(self, area: float, rng: np.random.Generator) -> np.ndarray:
        """[halo] the masses of one Poisson realisation in `area` arcsec².

        Cold haloes are drawn from the power law and each survives by chance. The counts in any
        mass bins are then the Poisson counts of the paper, with no error from binning.
        """
        share = rng.random(rng.poisson(area * self._amplitude * self._moment(0)))
        power, span = 1 - self.slope, np.log(self.mass_max / self.mass_min)
        log_mass = np.log1p(share * np.expm1(power * span)) / power if power else share * span
        mass = self.mass_min * np.exp(log_mass)
        return mass[rng.random(len(mass)) < self.survival(mass)]

    def survival(self, mass: np.ndarray) -> np.ndarray:
        """The share of cold haloes that the model has."""
        return (1 + self.half_mode_mass / mass) ** -self.suppression

    @property
    def _amplitude(self) -> float:
        return self.surface_density / self._moment(1)

    def _moment(self, order: int) -> float:
        """∫ m^(order − slope) dm."""
        power, span = order + 1 - self.slope, np.log(self.mass_max / self.mass_min)
        return float(self.mass_min**power * span * exprel(power * span))


def concentration(mass: np.ndarray, half_mode_mass: float = 0.0) -> np.ndarray:
    """The paper's: c = 6 (m/10¹² M☉)^(−0.098), times `warm_factor`."""
    return 6 * (mass / 1e12) ** -0.098 * warm_factor(mass, half_mode_mass)


def warm_factor(mass: np.ndarray, half_mode_mass: float, fall: float = WARM_FALL) -> np.ndarray:
    """(1 + 60 m_hm/m)^(−fall): warm haloes form later, and so are less concentrated."""
    return (1 + 60 * half_mode_mass / mass) ** -fall
