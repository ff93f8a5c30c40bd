"""Haloes off the lens plane, against lenstronomy's ray tracing, astropy and colossus."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from astropy import constants
from astropy.cosmology import Planck18
from colossus.cosmology import cosmology
from colossus.halo import concentration
from colossus.lss import mass_function
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from scipy import stats
from scipy.integrate import dblquad

from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes import relations
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.line_of_sight import MainLens
from ringfisher.model.haloes.population import population_of
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.response.response import Response
from ringfisher.pipeline.records import flatten, restore
from tests.small_lens import CPU, assert_close, noise

SIGHTLINE = Sightline("Planck18", 0.5, 2.0)
RELATIONS = Relations(SIGHTLINE, "colossus")
MACRO = macro_model({"x0": 0, "y0": 0, "einstein_radius": 1.2, "t": 1.1, "q": 0.7}, Macro())
ANGLES = torch.linspace(0, 6.2, 120, dtype=torch.float64)
THETA = torch.stack([ANGLES.cos(), ANGLES.sin()], -1)[:, None] * torch.tensor([[0.9], [1.2], [1.5]])
REDSHIFTS = [0.05, 0.3, 0.5, 0.7, 1.6]


def haloes_at(redshifts, mass):
    """Each is seen near the ring."""
    z = np.array(redshifts)
    place = (1 - SIGHTLINE.lever(z).clip(min=0))[:, None] * [1.0, 0.55]
    return Census(RELATIONS, mass + 0 * z, 12 + 0 * z, z, 1 + 0 * z, place)


def traced(census):
    """How far lenstronomy's β falls. It turns the masses into angles itself."""
    profiles = [{"theta_E": 1.2, "gamma": 2.1, "e1": 0.3 / 1.7, "e2": 0}]
    for mass, z, (x, y) in zip(census.mass, census.redshift, census.position, strict=True):
        radius, alpha = LensCosmo(z, 2.0, Planck18).nfw_physical2angle(mass, 12)
        profiles.append({"Rs": radius, "alpha_Rs": alpha, "center_x": x, "center_y": y})

    def beta(count):
        names, planes = ["EPL"] + ["NFW"] * (count - 1), [0.5, *census.redshift][:count]
        model = LensModel(names, 0.5, 2.0, planes, Planck18, multi_plane=True)
        return np.stack(model.ray_shooting(*THETA.flatten(0, 1).T.numpy(), profiles[:count]), -1)

    return torch.tensor(beta(1) - beta(len(profiles))).reshape(THETA.shape)


@pytest.mark.parametrize("redshifts", [*([z] for z in REDSHIFTS), REDSHIFTS])
def test_deflections_are_those_of_tracing_through_all_planes(redshifts):
    census = haloes_at(redshifts, 1e8 / len(redshifts) ** 3)  # haloes hardly act on each other
    assert_close(MainLens.at(MACRO, THETA).deflection(census.haloes()), traced(census), 3e-3)


@pytest.mark.parametrize("z", REDSHIFTS)
def test_a_plane_s_response_is_that_to_the_traced_deflection(z):
    census = haloes_at([z], 1e8)
    response = Response(THETA, noise(*THETA.shape))
    plane = MainLens.at(MACRO, THETA).in_plane(response, float(SIGHTLINE.lever(np.array(z))))
    found = plane.on_sky(census.haloes().deflection(plane.theta))
    assert_close(found, response.on_sky(traced(census)), 3e-3)


@pytest.mark.parametrize("z", REDSHIFTS)
def test_a_perturber_is_traced_exactly_however_heavy(z):
    lever, seen = float(SIGHTLINE.lever(np.array(z))), torch.tensor([1.0, 0.55]).double()
    own = seen - max(lever, 0) * MACRO.deflection(seen[None])
    census = replace(haloes_at([z], 1e12), position=own.numpy())
    halo = census.haloes()
    part = Halo.of((1.0, 0.55), float(halo.scale_convergence), float(halo.scale_radius))
    model = Lens([*MACRO.parts, replace(part, lever=lever)])
    found = model.deflection(THETA) - MACRO.deflection(THETA)
    assert_close(found, traced(census), 2e-3)


def test_sheets_of_mass_are_taken_out():
    main, ripple = MainLens.at(MACRO, THETA), 1e-3 * noise(*THETA.shape)
    behind = 0.02 * (THETA - 0.4 * main.alpha)
    assert_close(main.without_sheets(behind + ripple), ripple, 0.15)


def test_a_stored_lens_keeps_its_haloes_in_their_planes():
    truncated = replace(Halo.of((1.0, 0.1), 0.1, 0.2, 3), lever=0.3)
    model = Lens([*MACRO.parts, truncated, Halo.of((0.1, 1.2), -0.1, 0.2, None, "pseudo_jaffe")])
    again = restore(Lens, flatten(model), CPU)
    assert again == model and [each.lever for each in again.haloes] == [0.3, 0]
    assert_close(again.deflection(THETA), model.deflection(THETA), 0)


def test_distances_and_volumes_are_astropy_s():
    z = np.array([1e-3, 0.3, 0.5, 1.9])
    near, far = np.minimum(z, 0.5), np.maximum(z, 0.5)

    def between(a, b):
        return (Planck18.comoving_distance(b) - Planck18.comoving_distance(a)) / (1 + b)

    lever = between(near, far) * between(0, 2) / (between(0, far) * between(near, 2))
    np.testing.assert_allclose(SIGHTLINE.lever(z), np.sign(z - 0.5) * lever.value, atol=1e-8)
    np.testing.assert_allclose(SIGHTLINE.redshift(SIGHTLINE.lever(z)), z, rtol=1e-4)
    volume = Planck18.differential_comoving_volume(z).to_value("Mpc3/arcsec2")
    np.testing.assert_allclose(SIGHTLINE.volume(z), volume, rtol=1e-7)
    sigma = (
        constants.c**2 / (4 * np.pi * constants.G) * between(0, 2) * between(0, z) / between(z, 2)
    )
    expected = sigma.to_value("Msun") * np.radians(1 / 3600) ** 2
    np.testing.assert_allclose(SIGHTLINE.distances(z).critical_surface_density, expected, rtol=1e-7)


def test_the_tables_are_colossus_s_and_leave_a_user_s_cosmology():
    theirs, mass = cosmology.setCosmology("WMAP5", persistence=""), np.array([3e6, 1e9, 7e11])
    relations._tables.cache_clear()
    found = RELATIONS.concentration(mass, 1.3)
    assert cosmology.getCurrent() is theirs
    h = cosmology.setCosmology("planck18", persistence="").h
    expected = concentration.concentration(mass * h, "200c", 1.3, "ludlow16")
    np.testing.assert_allclose(found, expected, rtol=2e-3)
    assert (RELATIONS.concentration(mass, 1.3, 1e9) < 0.99 * found).all()


def population(listed=None, **model):
    sky = {"cosmology": "Planck18", "redshifts": {"lens": 0.5, "source": 2}}
    haloes = {"relations": "colossus", "scatter": 0.15}
    return population_of(Draw(name="a", model=model, field=4, seed=0, haloes=haloes, **sky), listed)


def test_the_field_s_count_is_the_integral_of_its_mass_function():
    h = cosmology.setCosmology("planck18", persistence="").h

    def density(log_mass, z):
        cold = mass_function.massFunction(np.exp(log_mass) * h, z, q_out="dndlnM", model="sheth99")
        return h**3 * cold * (1 + 1e8 / np.exp(log_mass)) ** -1.3 * SIGHTLINE.volume(np.array(z))

    expected = 2 * dblquad(density, 0, 2, np.log(1e7), np.log(1e9), epsrel=1e-3)[0]
    census = population(line_of_sight=2, mass_min=1e7, half_mode_mass=1e8).census()
    assert census.number[census.off_plane].sum() == pytest.approx(expected, rel=0.01)


def test_realisations_are_draws_from_the_census():
    model = population(line_of_sight=1, mass_min=1e7)
    drawn, census = [model.drawn(index) for index in range(30)], model.census()
    mass, z, c, place = (
        np.concatenate([getattr(each, name) for each in drawn])
        for name in ("mass", "redshift", "concentration", "position")
    )
    assert abs(len(mass) - 30 * model.expected_count()) < 4 * len(mass) ** 0.5
    # A square that every plane fills.
    inside = abs(place).max(1) < 1
    for chosen, kinds in (
        (z < 0.5, census.redshift < 0.5),
        (z == 0.5, census.redshift == 0.5),
        ((z > 1) & (mass > 1e8), (census.redshift > 1) & (census.mass > 1e8)),
    ):
        expected = 30 * 4 * census.number[kinds].sum()
        assert abs((chosen & inside).sum() - expected) < 4 * expected**0.5
    deviation = np.log10(c / RELATIONS.concentration(mass, z)) / 0.15
    assert stats.kstest(deviation, "norm").pvalue > 1e-3


def test_a_catalogue_s_haloes_lie_at_their_redshifts_and_none_behind_the_source(tmp_path):
    rows = "".join(f"1,0,1e9,{z}\n" for z in ("0.2", "", "0.504", "1.5", "2", "3", "0"))
    (tmp_path / "a.csv").write_text(f"x,y,mass,redshift\n{rows}")
    listed = population(read_catalogue(tmp_path / "a.csv")).drawn(0)
    assert listed.redshift.tolist() == [0.2, 0.5, 0.5, 1.5]
    np.testing.assert_allclose(listed.concentration, RELATIONS.concentration(1e9, listed.redshift))


@pytest.mark.parametrize("z", [0.2, 0.4, 0.6, 0.8])
def test_a_stand_in_has_about_the_halo_s_mass_on_an_isothermal_ring(z):
    sphere = MACRO.with_values(t=1, e_cos=0)
    census = haloes_at([z], 1e6)
    halo = replace(
        census, position=(1 - SIGHTLINE.lever(census.redshift).clip(min=0))[:, None] * [1.2, 0]
    )
    stand_in, outward = halo.haloes().in_lens_plane(), THETA[:, 1] / 1.2
    step = float(stand_in.scale_radius) * outward
    main = MainLens.at(sphere, step + torch.tensor([1.2, 0]))
    # By Gauss's theorem, the mean convergence inside a circle.
    exact = (main.deflection(halo.haloes()) * outward).sum(1).mean()
    plain = (stand_in.deflection(step + stand_in.position) * outward).sum(1).mean()
    assert float(plain) == pytest.approx(float(exact), rel=0.15)
