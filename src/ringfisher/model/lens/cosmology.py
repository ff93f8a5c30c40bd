"""The few cosmological quantities that turn masses and lengths into angles."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Distances:
    lens_kpc_per_arcsec: float
    critical_surface_density: float  # M☉ arcsec⁻²
    critical_density: float  # M☉ kpc⁻³, of the universe at the lens redshift

    @classmethod
    def at(cls, cosmology: str, z_lens: float, z_source: float) -> "Distances":
        """Σ_crit = c² D_s / (4πG D_l D_ls), in one of astropy's named cosmologies."""
        from astropy import constants, units

        model = _model(cosmology)
        lens, source = model.angular_diameter_distance([z_lens, z_source])
        # The named cosmologies are all flat, so comoving distances subtract.
        between = source - lens * (1 + z_lens) / (1 + z_source)
        arcsec = units.arcsec.to(units.rad)
        sigma = constants.c**2 * source / (4 * math.pi * constants.G * lens * between)
        return cls(
            kpc_per_arcsec(cosmology, z_lens),
            float((sigma * (lens * arcsec) ** 2).to_value(units.Msun)),
            float(model.critical_density(z_lens).to_value(units.Msun / units.kpc**3)),
        )


def kpc_per_arcsec(cosmology: str, redshift: float) -> float:
    distance = _model(cosmology).angular_diameter_distance(redshift)
    return float(distance.to_value("kpc")) * math.radians(1 / 3600)


def _model(name: str) -> Any:
    # This import takes over a second, which the many jobs that need no distance are spared.
    import astropy.cosmology

    return getattr(astropy.cosmology, name)
