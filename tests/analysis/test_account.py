"""A detection's inner slope and its own light."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from lenstronomy.LensModel.Profiles.gnfw import GNFW
from scipy.integrate import quad

from ringfisher.analysis.search import account
from ringfisher.analysis.search.masses import physical
from ringfisher.model.mass.cusp import Cusp, projected_mass
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.part import Parameter
from tests.analysis.searched import KAPPA_S, PRIORS, SCALE_RADIUS, tensor

pytestmark = pytest.mark.xdist_group("search")


@pytest.mark.parametrize("slope", [0, 1, 2, 2.9])
def test_a_cusp_s_projected_mass_is_the_integral_of_its_density(slope):
    def shells(x):
        def shell(u):
            """At r = x eᵘ, times the share of it that lies in the cylinder."""
            share = -math.expm1(math.log1p(-math.exp(-2 * u)) / 2) if u > 0 else 1
            return share / (1 + math.exp(-u) / x) ** (3 - slope)

        return sum(quad(shell, *ends, epsabs=0)[0] for ends in ((-200, -20), (-20, 0), (0, 40)))

    x = np.geomspace(1e-5, 100, 8)
    found = projected_mass(torch.tensor(x), tensor(slope)[0])
    np.testing.assert_allclose(found, list(map(shells, x)), rtol=1e-5)


@pytest.mark.parametrize("slope", [0.4, 1.0, 2.2])
def test_a_cusp_deflects_as_lenstronomy_s(slope):
    values = tensor(0.2, -0.1, math.log(0.07), math.log(0.3), slope)
    cusp = Cusp([Parameter(str(i), 0) for i in range(5)], aperture=0.3)
    theta = np.random.default_rng(0).normal(size=(50, 2))
    expected = GNFW().derivatives(*theta.T, 0.3, 0.07 * 0.3, slope, 0.2, -0.1)
    found = cusp.deflection(values, torch.tensor(theta), None)
    np.testing.assert_allclose(found.T, expected, rtol=3e-3)


def test_an_nfw_halo_has_its_slope_and_its_mass(lumpy):
    fit = lumpy[1].last.fit
    found = account.free_slope(fit, len(fit.lens.parts) - 1, PRIORS)
    (slope, error), (mass, spread) = found["inner_slope"], found["mass_1kpc_free_slope"]
    true = Halo.of((0, 0), KAPPA_S, SCALE_RADIUS, aperture=PRIORS.aperture)
    assert abs(slope - 1) < 2 * error < 2 * account.SLOPE.width
    assert abs(mass - physical(true, np.eye(4), PRIORS)["mass_1kpc"]) < 3 * spread < 0.6 * mass


def test_light_at_a_halo_adds_its_flux_and_leaves_its_mass(lumpy):
    fit = lumpy[1].last.fit
    (band,), part = fit.evidence, len(fit.lens.parts) - 1
    frame, place = band.likelihood.frame, fit.lens.haloes[0].place
    dark = account.with_own_light(fit, part, PRIORS)
    flux, error = dark["flux"]
    assert abs(flux) < 3 * error
    # Of a width between the model's two.
    galaxy = np.exp(-0.5 * (frame.distance(place) / (1.7 * frame.resolution)) ** 2)
    image = frame.image + frame.blur(8 * error * galaxy / galaxy.sum())
    likelihood = replace(band.likelihood, frame=replace(frame, image=image))
    lit = account.with_own_light(
        replace(fit, evidence=[replace(band, likelihood=likelihood)]), part, PRIORS
    )
    assert lit["flux"][0] - flux == pytest.approx(8 * error, rel=0.2)
    mass, spread = dark["mass_1kpc_with_light"]
    assert abs(lit["mass_1kpc_with_light"][0] - mass) < spread


def test_a_refit_that_did_not_converge_gives_no_number(lumpy, monkeypatch):
    monkeypatch.setattr(account, "refitted", lambda fit: replace(fit, shortfall=5.0))
    found = account.account(lumpy[1].last.fit, 0, PRIORS)
    assert set(found) == set(account.QUANTITIES) and np.isnan(list(found.values())).all()


def test_every_error_grows_as_the_root_of_the_fit_s_scatter(lumpy, monkeypatch):
    fit, found = lumpy[1].last.fit, []
    monkeypatch.setattr(account, "refitted", lambda start: start.moved(fit.lens))
    for scatter in (1.0, 9.0):
        monkeypatch.setattr(type(fit), "scatter", scatter)
        found.append(account.account(fit, 0, PRIORS))
    for name in account.QUANTITIES:
        factor = 3 if name.endswith("_error") else 1
        assert found[1][name] == pytest.approx(factor * found[0][name], rel=1e-6)
