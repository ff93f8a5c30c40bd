import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import jv, jvp, roots_legendre, yv, yvp

from ringfisher.model.basis.annulus import AnnulusBasis
from tests.small_lens import CPU, assert_close, basis, full_basis, noise


def polar(r, phi):
    return torch.tensor(np.stack([r * np.cos(phi), r * np.sin(phi)], axis=-1).reshape(-1, 2))


def scattered(low, high, count=40):
    rng = np.random.default_rng(1)
    return rng.uniform(low, high, count), rng.uniform(-np.pi, np.pi, count)


def deflection_gradient(modes, coefficients, theta):
    """∂α_i/∂θ_j [point, i, j], by a fourth-order difference."""
    step = 2e-3 * min(1 / float(modes.k.max()), modes.r_in, modes.r_out - modes.r_in)

    def across(shift):
        ahead, behind = (modes.deflection(coefficients, theta + s * shift) for s in (1, -1))
        return ahead - behind

    shifts = step * torch.eye(2, dtype=torch.float64)
    return torch.stack([8 * across(s) - across(2 * s) for s in shifts], dim=-1) / (12 * step)


def test_modes_run_over_m_then_n_then_parity():
    modes = basis()
    expected = [(m, n, p) for m in range(5) for n in (1, 2, 3) for p in (0, 1) if m or not p]
    assert torch.stack([modes.m, modes.n, modes.is_sine], dim=1).tolist() == [*map(list, expected)]
    assert modes.k.tolist() == [float(modes.roots[m, n - 1]) for m, n, _ in expected]
    assert len(modes) == len(expected)


@pytest.mark.parametrize(
    ("m", "n", "sine"), [(0, 1, 0), (0, 20, 0), (1, 1, 1), (7, 5, 0), (126, 1, 0), (126, 20, 1)]
)
def test_a_mode_and_its_deflection_equal_the_bessel_formula(m, n, sine):
    modes = full_basis()
    chosen = ((modes.m == m) & (modes.n == n) & (modes.is_sine == sine)).double()
    k = float(modes.roots[m, n - 1])
    b = -jvp(m, k) / yvp(m, k)

    def radial(r):
        return jv(m, k * r) + b * yv(m, k * r)

    norm = np.sqrt(quad(lambda r: r * radial(r) ** 2, 1, 2, limit=200)[0] * np.pi * (1 + (m == 0)))
    r, phi = scattered(1, 2)
    phase = m * phi - sine * np.pi / 2
    along_r = k * (jvp(m, k * r) + b * yvp(m, k * r)) * np.cos(phase)
    along_phi = -m * radial(r) * np.sin(phase) / r
    alpha = -2 / k**2 / norm * (along_r + 1j * along_phi) * np.exp(1j * phi)
    assert_close(modes.convergence(chosen, polar(r, phi)), radial(r) * np.cos(phase) / norm, 1e-11)
    assert_close(torch.view_as_complex(modes.deflection(chosen, polar(r, phi))), alpha, 1e-10)


def test_the_full_basis_is_radially_orthonormal():
    modes = full_basis()
    x, weights = roots_legendre(150)
    r = torch.tensor(1.5 + x / 2)
    values = modes.polynomials(r)[0] @ modes.series[0]
    gram = np.pi * values.mT @ (values * (r * torch.tensor(weights) / 2)[:, None])
    gram[0] *= 2
    assert_close(gram, np.tile(np.eye(20), (127, 1, 1)), 1e-11)


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.floats(0.01, 0.99), st.floats(0.05, 50), st.integers(0, 4), st.integers(1, 3))
def test_any_annulus_has_massless_orthonormal_modes_that_obey_poisson(ratio, r_out, m_max, n_max):
    r_in = ratio * r_out
    modes = AnnulusBasis.solve(r_in, r_out, m_max, n_max, CPU)
    x, weights = roots_legendre(100)
    r = r_in + (r_out - r_in) * (x + 1) / 2
    theta = polar(r[:, None], np.arange(12) * np.pi / 6)
    area = np.repeat(weights * r * (r_out - r_in) * np.pi / 12, 12)
    values = [modes.convergence(unit, theta).numpy() for unit in torch.eye(len(modes)).double()]
    values = np.array([*values, np.full(len(theta), area.sum() ** -0.5)])
    assert_close(values * area @ values.T, np.eye(len(modes) + 1), 1e-10)

    coefficients = noise(len(modes))
    theta = polar(*scattered(r[5], r[-5]))
    gradient = deflection_gradient(modes, coefficients, theta)
    divergence = gradient[:, 0, 0] + gradient[:, 1, 1]
    # Two derivatives of a series that is cut at 1e-10 cost four digits near a small r_in.
    assert_close(divergence, 2 * modes.convergence(coefficients, theta), 1e-6)


def test_the_full_deflection_has_divergence_two_kappa_and_no_curl():
    modes, theta = full_basis(), polar(*scattered(1.001, 1.999))
    coefficients = noise(len(modes))
    gradient = deflection_gradient(modes, coefficients, theta)
    divergence = gradient[:, 0, 0] + gradient[:, 1, 1]
    assert_close(divergence, 2 * modes.convergence(coefficients, theta), 1e-9)
    assert_close(gradient.mT, gradient, 1e-9)


@pytest.mark.parametrize(("edge", "low", "high"), [(1 + 1e-12, 0.05, 1), (2 - 1e-12, 2, 5)])
def test_outside_the_annulus_the_potential_keeps_its_edge_value(edge, low, high):
    modes, (r, phi) = basis(), scattered(low, high)
    coefficients, outside, rim = noise(len(modes)), polar(r, phi), polar(edge, phi)
    kappa = modes.convergence(coefficients, outside)
    assert_close(kappa, modes.convergence(coefficients, rim), 1e-12)
    alpha = modes.deflection(coefficients, outside)
    assert_close(alpha.numpy() * r[:, None] / edge, modes.deflection(coefficients, rim), 1e-10)
    assert (alpha * outside).sum(1).abs().max() < 1e-13
