"""The few cosmological quantities that turn masses and lengths into angles."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

ARCSEC = math.radians(1 / 3600)


@dataclass(frozen=True)
class Distances:
    """For haloes at one redshift, or arrays for haloes at several."""

    lens_kpc_per_arcsec: Any
    critical_surface_density: Any  # M☉ arcsec⁻²
    critical_density: Any  # M☉ kpc⁻³, of the universe at that redshift

    @classmethod
    def at(cls, cosmology: str, z_lens: float, z_source: float) -> "Distances":
        found = Sightline(cosmology, z_lens, z_source).distances(np.array(z_lens))
        return cls(*map(float, vars(found).values()))


@dataclass(frozen=True)
class Sightline:
    """From us, through a lens, to its source, in one of astropy's named cosmologies.

    Those are all flat, so comoving distances χ subtract.
    """

    cosmology: str
    z_lens: float
    z_source: float

    @property
    def at_lens(self) -> Distances:
        return Distances.at(self.cosmology, self.z_lens, self.z_source)

    def distances(self, z: np.ndarray) -> Distances:
        """Σ_crit = c² D_s / (4πG D D_(z→s)), for haloes at z."""
        from astropy import constants, units

        chi, source = self._comoving(z), self._comoving(self.z_source)
        size = chi / (1 + z) * ARCSEC
        constant = (constants.c**2 / (4 * math.pi * constants.G)).to_value(units.Msun / units.Mpc)
        density = astropy_model(self.cosmology).critical_density(z)
        return Distances(
            1000 * size,
            constant * size * ARCSEC * source / (source - chi),
            density.to_value(units.Msun / units.kpc**3),
        )

    def lever(self, z: np.ndarray) -> np.ndarray:
        """b = D_ij D_s / (D_j D_is), for the nearer i and the farther j of z and the lens.

        It has a sign: it runs from −1 at the observer, through 0 at the lens, to 1 at the source.
        """
        chi, lens, source = (self._comoving(each) for each in (z, self.z_lens, self.z_source))
        return (chi - lens) * source / (np.maximum(chi, lens) * (source - np.minimum(chi, lens)))

    def redshift(self, lever: np.ndarray) -> np.ndarray:
        """The inverse of `lever`."""
        front, behind = (
            np.linspace(0, self.z_lens, 999),
            np.geomspace(self.z_lens, self.z_source, 999),
        )
        z = np.append(front, behind[1:])
        return np.interp(lever, self.lever(z), z)

    def volume(self, z: np.ndarray) -> np.ndarray:
        """Comoving Mpc³ for each arcsec² and unit of redshift."""
        slope = _comoving(self.cosmology)(np.log1p(z), 1) / (1 + z)
        return (self._comoving(z) * ARCSEC) ** 2 * slope

    def _comoving(self, z: np.ndarray | float) -> np.ndarray:
        return _comoving(self.cosmology)(np.log1p(z))


@cache
def _comoving(cosmology: str) -> Any:
    """χ in Mpc, of ln(1 + z). Astropy would integrate anew for each of thousands of haloes."""
    from scipy.interpolate import CubicSpline

    model, u = astropy_model(cosmology), np.linspace(0, 7.1, 2049)
    slope = model.hubble_distance.value * np.exp(u) * model.inv_efunc(np.expm1(u))
    return CubicSpline(u, slope).antiderivative()


def kpc_per_arcsec(cosmology: str, redshift: float) -> float:
    distance = astropy_model(cosmology).angular_diameter_distance(redshift)
    return float(distance.to_value("kpc")) * ARCSEC


def astropy_model(name: str) -> Any:
    # This import takes over a second, which the many jobs that need no distance are spared.
    import astropy.cosmology

    return getattr(astropy.cosmology, name)
