import numpy as np
import pytest

from ringfisher.model.mass.critical import critical_curves
from tests.small_lens import CPU, macro_model

CENTRE = 0.2 - 0.1j
# Linear interpolation in cells of 0.0125″ is good to about cell²/radius.
WIDTH, TOLERANCE = 5.0, 1e-4


def curves(**lens):
    """Each (critical curve, caustic), as x + iy from the lens centre, the largest first."""
    macro = macro_model(x0=CENTRE.real, y0=CENTRE.imag, **lens)
    critical, caustic = (part @ [1, 1j] - CENTRE for part in critical_curves(macro, WIDTH, CPU))
    assert (np.isnan(critical) == np.isnan(caustic)).all()
    ends = np.flatnonzero(np.isnan(critical))
    pieces = [slice(a + 1, b) for a, b in zip([-1, *ends], ends, strict=False) if b > a + 1]
    return sorted(((critical[i], caustic[i]) for i in pieces), key=lambda pair: -len(pair[0]))


def test_an_isothermal_ellipsoid_has_an_elliptical_curve_and_an_astroid():
    q, turn = 0.6, np.exp(0.5j)
    [(critical, caustic)] = curves(q=q, phi=0.5)
    z, b, f = critical / turn, 1.5 * np.sqrt(q), np.sqrt(1 - q**2)
    z *= b / np.hypot(q * z.real, z.imag)
    assert abs(critical - z * turn).max() < TOLERANCE
    alpha = b / f * (np.arctan(f * z.real / b) + 1j * np.arctanh(f * z.imag / b))
    assert abs(caustic - (z - alpha) * turn).max() < TOLERANCE
    assert critical[0] == critical[-1]


def test_a_sheared_isothermal_sphere_has_its_closed_form():
    gamma = 0.15
    [(critical, caustic)] = curves(gamma_ext=gamma)
    phi = np.angle(critical)
    z = 1.5 * (1 - gamma * np.cos(2 * phi)) / (1 - gamma**2) * np.exp(1j * phi)
    astroid = -3 * gamma * (np.cos(phi) ** 3 / (1 + gamma) - 1j * np.sin(phi) ** 3 / (1 - gamma))
    assert abs(critical - z).max() < TOLERANCE
    assert abs(caustic - astroid).max() < TOLERANCE


def test_a_shallow_power_law_has_a_radial_curve_too():
    t = 0.6
    (tangential, point), (radial, caustic) = curves(t=t)
    radius = 1.5 * (1 - t) ** (1 / t)
    np.testing.assert_allclose(abs(tangential), 1.5, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(abs(point), 0, atol=TOLERANCE)
    np.testing.assert_allclose(abs(radial), radius, rtol=0, atol=3 * TOLERANCE)
    np.testing.assert_allclose(abs(caustic), radius * t / (1 - t), rtol=1e-6)


@pytest.mark.parametrize("radius", [1e-3, 10.0])
def test_a_curve_that_the_grid_cannot_show_is_left_out(radius):
    assert curves(einstein_radius=radius) == []
