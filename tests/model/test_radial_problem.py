"""Roots and radial functions, against mpmath and against a solution with no Bessel functions."""

from functools import cache

import mpmath
import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import eigh
from scipy.special import roots_legendre, yv

from ringfisher.model.basis.radial import neumann_roots, radial_series
from tests.small_lens import assert_close, full_basis

N_MAX = 12
R_OUT = 2.0
CASES = [(ratio, m) for ratio in (0.01, 0.1, 0.5, 0.9, 0.999) for m in (0, 1, 2, 9, 126, 600)]
CASES += [(0.01, 105), (0.1, 210), (0.99, 2000), (0.999, 5000)]


@cache
def solved(ratio, m):
    k = neumann_roots(m, N_MAX, ratio * R_OUT, R_OUT)
    return k, radial_series(m, k, ratio * R_OUT, R_OUT)


@cache
def galerkin(ratio, m, terms=150):
    """k [n], x [node], and R and R′ [node, n], from ∫ (R′v′ + m²Rv/r²) r dr = k² ∫ R v r dr.

    The Neumann condition is this form's natural one, and an eigensolver cannot skip a root.
    """
    half_width = R_OUT * (1 - ratio) / 2
    x, weights = roots_legendre(terms + 80)
    r = R_OUT + half_width * (x - 1)
    area = (weights * half_width * r)[:, None]
    # Integrated Legendre polynomials keep the stiffness matrix well conditioned.
    trial = np.hstack([np.eye(terms + 1, 1), legendre.legint(np.eye(terms))])
    value = legendre.legvander(x, terms) @ trial
    slope = legendre.legvander(x, terms - 1) @ legendre.legder(trial) / half_width
    mass = value.T @ (area * value)
    stiffness = slope.T @ (area * slope) + value.T @ (area * value * (m / r[:, None]) ** 2)
    vectors = eigh(mass, stiffness + mass / half_width**2)[1][:, ::-1][:, int(m == 0) :][:, :N_MAX]
    value, slope = value @ vectors, slope @ vectors
    norm = (area * value**2).sum(0)
    k = np.sqrt((area * (slope**2 + (m * value / r[:, None]) ** 2)).sum(0) / norm)
    scale = np.sqrt(norm * np.pi * (2 if m == 0 else 1))
    return k, x, value / scale, slope / scale


@pytest.mark.parametrize(
    ("m", "expected"),
    [
        (0, [3.19657838, 6.31234951, 62.83483651]),
        (1, [0.67733601, 3.28247119, 59.69759049]),
        (60, [31.59165212, 35.29527203, 73.53157683]),
        (126, [65.03394680, 69.65698317, 110.73719783]),
    ],
)
def test_the_default_annulus_has_the_tabulated_wavenumbers(m, expected):
    np.testing.assert_allclose(full_basis().roots[m, [0, 1, 19]], expected, rtol=0, atol=5e-9)


@pytest.mark.parametrize(
    ("ratio", "m"), [(0.5, 0), (0.5, 1), (0.5, 126), (0.01, 2), (0.1, 600), (0.999, 1), (0.999, 9)]
)
def test_the_exact_determinant_changes_sign_across_each_root(ratio, m):
    def determinant(k):
        inner, outer = k * mpmath.mpf(ratio * R_OUT), k * R_OUT
        j, y = (
            [f(m - 1, x) - f(m + 1, x) for x in (inner, outer)]
            for f in (mpmath.besselj, mpmath.bessely)
        )
        return j[0] * y[1] - j[1] * y[0]

    with mpmath.workdps(25):
        for k in map(mpmath.mpf, solved(ratio, m)[0][[0, -1]]):
            assert determinant(k * (1 - 1e-12)) * determinant(k * (1 + 1e-12)) < 0


@pytest.mark.parametrize(("ratio", "m"), CASES)
def test_the_roots_are_the_lowest_eigenvalues_with_none_skipped(ratio, m):
    np.testing.assert_allclose(solved(ratio, m)[0], galerkin(ratio, m)[0], rtol=1e-11)


@pytest.mark.parametrize(("ratio", "m"), CASES)
def test_the_radial_tables_are_the_normalised_eigenfunctions(ratio, m):
    k, x, value, slope = galerkin(ratio, m)
    series = solved(ratio, m)[1]
    table = chebyshev.chebval(x, series).T
    table_slope = chebyshev.chebval(x, chebyshev.chebder(series, scl=2 / R_OUT / (1 - ratio))).T
    sign, peak = np.sign((table * value).sum(0)), abs(value).max(0)
    assert_close(sign * table / peak, value / peak, 1e-9)
    assert abs((sign * table_slope - slope) / (k * peak)).max() < 1e-7


@pytest.mark.parametrize(("ratio", "m"), CASES)
def test_each_radial_function_has_one_more_node_than_the_last(ratio, m):
    values = chebyshev.chebval(np.linspace(-1, 1, 3000), solved(ratio, m)[1])
    nodes = [np.count_nonzero(np.diff(row[abs(row) > 1e-6 * abs(row).max()] > 0)) for row in values]
    assert nodes == list(np.arange(N_MAX) + (m == 0))


def test_the_cases_include_orders_at_which_y_overflows():
    for ratio in (0.01, 0.1):
        assert not np.isfinite(yv(600, solved(ratio, 600)[0][0] * ratio * R_OUT))
