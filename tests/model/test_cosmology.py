import astropy.cosmology
import numpy as np
import pytest
from astropy import constants, units

from ringfisher.model.cosmology import Distances, kpc_per_arcsec


def test_the_default_redshifts_give_the_tabulated_scales():
    distances = Distances.at("Planck18", 0.5, 1.0)
    assert 6 / kpc_per_arcsec("Planck18", 1.0) == pytest.approx(0.72893, abs=5e-6)
    assert distances.lens_kpc_per_arcsec == pytest.approx(6.2910, abs=5e-5)
    assert distances.critical_surface_density == pytest.approx(1.188e11, abs=5e7)


@pytest.mark.parametrize("name", ["Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7", "WMAP5"])
@pytest.mark.parametrize(("z_lens", "z_source"), [(0.5, 1.0), (0.05, 6.0), (2.0, 2.1)])
def test_distances_equal_astropy(name, z_lens, z_source):
    model = getattr(astropy.cosmology, name)
    lens, source = (model.angular_diameter_distance(z) for z in (z_lens, z_source))
    between = (model.comoving_distance(z_source) - model.comoving_distance(z_lens)) / (1 + z_source)
    assert model.Ok0 == 0
    scale = model.kpc_proper_per_arcmin(z_lens)
    sigma = constants.c**2 / (4 * np.pi * constants.G) * source / (lens * between) * scale**2
    density = 3 * model.H(z_lens) ** 2 / (8 * np.pi * constants.G)
    expected = (
        scale.to_value(units.kpc / units.arcsec),
        sigma.to_value(units.Msun / units.arcsec**2),
        density.to_value(units.Msun / units.kpc**3),
    )
    actual = tuple(vars(Distances.at(name, z_lens, z_source)).values())
    assert actual == pytest.approx(expected, rel=1e-10)
