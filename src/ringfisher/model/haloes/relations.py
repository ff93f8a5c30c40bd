"""How concentrated haloes are, by the paper or by colossus, and how many lie in the field."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ringfisher.io.settings.haloes import HaloRelations, Sky
from ringfisher.model.cosmology import Sightline, astropy_model
from ringfisher.model.haloes.mass_function import concentration, warm_factor

# The tables' range. No halo that could be seen forms earlier.
LIGHTEST, HEAVIEST, EARLIEST = 1e-6, 1e16, 20.0


@dataclass(frozen=True)
class Relations:
    sightline: Sightline
    kind: str = "paper"  # or colossus
    scatter: float = 0.0  # dex, of the concentration
    # Of subhaloes from their host's centre, in virial radii. With None they are as field haloes.
    subhalo_distance: float | None = None

    @classmethod
    def of(cls, sky: Sky) -> "Relations":
        redshifts = sky.redshifts
        return cls.along(Sightline(sky.cosmology, redshifts.lens, redshifts.source), sky.haloes)

    @classmethod
    def along(cls, sightline: Sightline, settled: HaloRelations) -> "Relations":
        distance = settled.subhalo_distance if settled.subhaloes == "moline" else None
        return cls(sightline, settled.relations or "paper", settled.scatter or 0.0, distance)

    def concentration(
        self, mass: np.ndarray, z: np.ndarray | float, half_mode_mass: float = 0.0
    ) -> np.ndarray:
        """The median, for M200 in M☉. A halo at the lens's own redshift is a subhalo."""
        if self.kind == "paper":
            c = concentration(mass) + 0 * np.asarray(z)
        else:
            c = self._looked_up(0, mass, z)  # Ludlow et al. (2016)
        if self.subhalo_distance:
            c = np.where(z == self.sightline.z_lens, self._stripped(mass, self.subhalo_distance), c)
        return c * warm_factor(mass, half_mode_mass)

    def field_density(self, mass: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Cold haloes for each ln m, unit of redshift and arcsec²: Sheth and Tormen's (1999)."""
        return self._looked_up(1, mass, z) * self.sightline.volume(z) * (z < EARLIEST)

    def _stripped(self, mass: np.ndarray, distance: float) -> np.ndarray:
        """Moliné et al.'s (2017), which is for z = 0. Earlier subhaloes keep its r_s."""
        universe = astropy_model(self.sightline.cosmology)
        u = np.log10(np.clip(mass, LIGHTEST, HEAVIEST) * universe.h / 1e8)
        today = 19.9 * (1 - 0.195 * u + (0.089 * u) ** 2 + (0.089 * u) ** 3)
        growth = universe.efunc(self.sightline.z_lens) ** (2 / 3)  # of r200 since then
        return today * (1 - 0.54 * np.log10(distance)) / growth

    def _looked_up(self, which: int, mass: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        place = np.log1p(np.minimum(z, EARLIEST)), np.log(np.clip(mass, LIGHTEST, HEAVIEST))
        return np.exp(_tables(self.sightline.cosmology)[which].ev(*np.broadcast_arrays(*place)))


@cache
def _tables(name: str) -> list[Any]:
    """ln c, and ln of dn/d ln m per comoving Mpc³, as splines over ln(1 + z) and ln m."""
    from colossus.cosmology import cosmology
    from colossus.halo.concentration import concentration as median
    from colossus.lss.mass_function import massFunction
    from scipy.interpolate import RectBivariateSpline

    z, mass = np.geomspace(1, 1 + EARLIEST, 64) - 1, np.geomspace(LIGHTEST, HEAVIEST, 133)
    # Colossus has one cosmology for the whole process, which may be a user's.
    theirs = cosmology.current_cosmo
    try:
        h = cosmology.setCosmology(name.replace("Planck", "planck"), persistence="").h
        c = [median(mass * h, "200c", each, model="ludlow16", range_warning=False) for each in z]
        n = [h**3 * massFunction(mass * h, each, q_out="dndlnM", model="sheth99") for each in z]
    finally:
        cosmology.current_cosmo = theirs
    # Linear, since a cubic would ring where the mass function falls to nothing.
    return [
        RectBivariateSpline(np.log1p(z), np.log(mass), np.log(np.maximum(table, 1e-30)), kx=1, ky=1)
        for table in (c, n)
    ]
