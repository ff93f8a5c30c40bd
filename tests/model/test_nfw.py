import mpmath
import numpy as np
import pytest
import torch
from astropy.constants import GM_sun
from astropy.cosmology import Planck18
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.Profiles.nfw import NFW
from lenstronomy.LensModel.Profiles.tnfw import TNFW
from lenstronomy.Util import constants
from scipy.integrate import quad

from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.haloes import Haloes
from tests.small_lens import assert_close, noise

NEAR_ONE = [1 + sign * gap for gap in (1e-15, 1e-7, 4.9e-5, 5.1e-5, 1e-3) for sign in (-1, 1)]
X = torch.tensor([1e-5, 1e-3, 0.1, 0.7, 1.0, *NEAR_ONE, 2.0, 50.0, 1e4], dtype=torch.float64)
MASS, CONCENTRATION = np.array([1e6, 3e8, 1e10]), np.array([23.0, 6.0, 9.5])
POSITION, THETA = noise(3, 2, seed=1), noise(50, 2)


def haloes(truncation=None):
    distances = Distances.at("Planck18", 0.5, 1.0)
    return Haloes.from_masses(POSITION, MASS, CONCENTRATION, distances, truncation)


def test_the_profile_equals_its_formula_in_high_precision():
    kappa, mean = [], []
    with mpmath.workdps(80):
        for x in X.tolist():
            x = mpmath.mpf(x) + mpmath.mpf("1e-25")
            arc = abs(mpmath.acos(1 / x) / mpmath.sqrt(x**2 - 1))  # both imaginary for x < 1
            kappa.append(float(2 * (1 - arc) / (x**2 - 1)))
            mean.append(float(4 * (mpmath.log(x / 2) + arc) / x**2))
    np.testing.assert_allclose(nfw.convergence(X), kappa, rtol=1e-11)
    # The enclosed mass is a difference of logarithms, which costs a factor x² in precision.
    error = abs(nfw.mean_convergence(X).numpy() / mean - 1)
    assert (error < 1e-14 + 1e-15 / X.numpy() ** 2).all()


@pytest.mark.parametrize("tau", [None, 0.5, 1.0, 20.0])
@pytest.mark.parametrize("x", [0.02, 1 - 1e-7, 1.0, 1 + 1e-7, 30.0])
def test_the_mean_convergence_is_the_mass_in_a_cylinder(x, tau):
    def shell(r):
        return r / (1 + r) ** 2 * (1 if tau is None else tau**2 / (r**2 + tau**2))

    inside = quad(shell, 0, x, epsabs=0, epsrel=1e-12)[0]
    # Of a shell at r = x/sin(a), the share 1 − cos(a) lies in the cylinder.
    caps = quad(
        lambda a: shell(x / np.sin(a)) * x * np.cos(a) / (1 + np.cos(a)),
        *(0, np.pi / 2),
        epsabs=0,
        epsrel=1e-12,
    )[0]
    actual = float(nfw.mean_convergence(X.new_tensor([x]), tau))
    assert actual == pytest.approx(4 * (inside + caps) / x**2, rel=1e-10)


def test_mass_and_concentration_give_the_scales_of_lenstronomy():
    radius, alpha = LensCosmo(0.5, 1.0, Planck18).nfw_physical2angle(MASS, CONCENTRATION)
    np.testing.assert_allclose(haloes().scale_radius, radius, rtol=1e-7)
    # lenstronomy's Σ_crit uses a value of GM☉ that is 0.03 % above the IAU's.
    kappa_s = (
        alpha / (4 * radius * (1 - np.log(2))) * GM_sun.value / (constants.G * constants.M_sun)
    )
    np.testing.assert_allclose(haloes().scale_convergence, kappa_s, rtol=1e-7)


def test_a_halo_holds_its_mass_at_200_times_the_critical_density():
    distances, drawn = Distances.at("Planck18", 0.5, 1.0), haloes()
    r_s = drawn.scale_radius.numpy() * distances.lens_kpc_per_arcsec
    sigma_crit = distances.critical_surface_density / distances.lens_kpc_per_arcsec**2
    rho_s = drawn.scale_convergence.numpy() * sigma_crit / r_s
    shells = [quad(lambda x: 4 * np.pi * x / (1 + x) ** 2, 0, c)[0] for c in CONCENTRATION]
    np.testing.assert_allclose(rho_s * r_s**3 * shells, MASS, rtol=1e-12)
    density = MASS / (4 / 3 * np.pi * (CONCENTRATION * r_s) ** 3)
    np.testing.assert_allclose(density, 200 * distances.critical_density, rtol=1e-13)


@pytest.mark.parametrize("tau", [None, 0.7, 8.0])
def test_the_fields_of_several_haloes_equal_lenstronomy(tau):
    drawn, (x, y) = haloes(tau), THETA.numpy().T
    alpha, kappa = 0, 0
    for (x0, y0), r_s, kappa_s in zip(
        POSITION.tolist(),
        drawn.scale_radius.tolist(),
        drawn.scale_convergence.tolist(),
        strict=True,
    ):
        args = {"Rs": r_s, "alpha_Rs": 4 * kappa_s * r_s * (1 - np.log(2))}
        args |= {"center_x": x0, "center_y": y0} | ({"r_trunc": tau * r_s} if tau else {})
        profile = TNFW() if tau else NFW()
        alpha += np.stack(profile.derivatives(x, y, **args), axis=-1)
        xx, _, _, yy = profile.hessian(x, y, **args)
        kappa += (xx + yy) / 2
    assert_close(drawn.deflection(THETA), alpha, 1e-11)
    if tau is None:
        assert_close(drawn.convergence(THETA), kappa, 1e-12)


@pytest.mark.parametrize("tau", [None, 5.0])
def test_a_halo_does_not_deflect_a_ray_through_its_centre(tau):
    halo = Haloes(POSITION[:1], X.new_tensor([0.1]), X.new_tensor([0.02]), tau)
    assert halo.deflection(POSITION[:1]).abs().max() < 1e-15
    assert halo.convergence(POSITION[:1]).isfinite().all()
