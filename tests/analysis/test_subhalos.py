import numpy as np
import pytest
import torch

from benchmarks.injection import Injection
from ringfisher.analysis.forecast.shifts import uneven_shift
from ringfisher.analysis.forecast.subhalos import HaloResponse, minimum_mass
from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration
from ringfisher.model.response.kernels import SourceGrid
from tests.small_lens import assert_close, case, galaxy, on_grid

DISTANCES = Distances(6.291, 1.188e11, 221.0)


@pytest.mark.parametrize("truncation", [None, 4.0])
def test_the_tabulated_response_is_that_of_the_exact_deflection(truncation):
    response, masses = case().response, np.array([1e6, 1e8, 1e11])
    # The last halo sits exactly on a ray.
    positions = torch.cat([torch.tensor([[1.3, -0.7], [9.0, 4.0]]), response.theta[40, :1]])
    kinds = Haloes.from_masses(positions, masses, concentration(masses), DISTANCES, truncation)
    columns = HaloResponse(response, kinds).columns(positions)
    for i, j in np.ndindex(3, 3):
        mass = masses[j : j + 1]
        halo = Haloes.from_masses(positions[[i]], mass, concentration(mass), DISTANCES, truncation)
        assert_close(columns[:, i, j], response.on_sky(halo.deflection(response.theta)), 5e-6)


def test_a_population_s_shift_leaves_out_offset_scaling_and_shear():
    response = case().response
    theta = response.theta
    affine = 0.3 + theta @ torch.tensor([[0.2, 0.1], [0.1, -0.05]], dtype=theta.dtype)
    ripple = 0.01 * torch.stack([(40 * theta[..., 0]).sin(), (40 * theta[..., 0]).cos()], dim=-1)
    ripple = ripple[:, :1].expand_as(theta)
    assert uneven_shift(response, affine) < 1e-12
    assert uneven_shift(response, affine + ripple) == pytest.approx(0.01, rel=0.05)


def test_the_lowest_mass_is_exact_for_a_power_law_and_marked_where_out_of_range():
    masses = np.array([1e7, 1e8, 1e10])
    crossing = np.array([[3e7, 2e9], [1e6, 1e11]])
    chi2 = 25 * (masses[:, None, None] / crossing) ** 1.4
    np.testing.assert_allclose(minimum_mass(masses, chi2, 25), [[3e7, 2e9], [1e7, np.nan]])


@pytest.fixture(scope="module")
def injection():
    return Injection(
        on_grid(galaxy, SourceGrid(32, 1.2)).numpy(),
        detector={"pixel_scale": 0.2, "pixels": 22, "psf": {"fwhm": 0.3}, "noise": {"sigma": 3e-3}},
        source={"resolutions": 32},
        macro={"multipoles": []},
        prior={"kind": "gradient", "strengths": 100},
    )


UNFLAGGED = pytest.mark.xfail(strict=True, reason="the refit leaves 0.8997 of the prediction")


@pytest.mark.xdist_group("injection")
@pytest.mark.parametrize("mass", [1e7, 1e8, 1e9, 3e9, pytest.param(1e10, marks=UNFLAGGED)])
def test_a_refit_of_the_non_linear_image_leaves_the_predicted_chi2(injection, mass):
    halo = injection.halo((1.62, 0.4), mass)
    assert injection.shift(halo) < injection.limit()
    assert injection.refitted(halo) == pytest.approx(injection.predicted(halo), rel=0.1)


@pytest.mark.xdist_group("injection")
def test_a_halo_whose_prediction_fails_is_flagged(injection):
    halo = injection.halo((1.62, 0.4), 1e12)
    assert injection.refitted(halo) != pytest.approx(injection.predicted(halo), rel=0.1)
    assert injection.shift(halo) > injection.limit()
