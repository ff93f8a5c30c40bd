"""Subhaloes: their own concentrations, and a catalogue's truncations."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from astropy.cosmology import Planck18
from lenstronomy.LensModel.Profiles.tnfw import TNFW
from scipy.integrate import quad

from ringfisher.analysis.forecast.sensitivity import Sensitivity
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.settings.haloes import Draw, HaloRelations
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.census import Census
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.population import population_of
from ringfisher.model.haloes.relations import Relations
from tests.small_lens import CPU, assert_close

MASS = np.array([1e8, 1e10]) / Planck18.h


def relations(z=0.5, paper=False, **given):
    return Relations.along(Sightline("Planck18", z, 2), HaloRelations(**given).settled(paper))


def test_subhaloes_have_the_published_concentrations_and_keep_their_size():
    today = relations(1e-6, subhalo_distance=0.1)
    assert today.concentration(MASS, 1e-6) == pytest.approx([30.65, 19.84], abs=0.01)
    sizes = []
    for z in (0.1, 1):
        c, ones = relations(z).concentration(MASS, z), np.ones(2)
        radius = Census(relations(z), MASS, c, z * ones, ones).haloes().scale_radius
        sizes.append(radius * relations(z).sightline.at_lens.lens_kpc_per_arcsec)
    assert_close(*sizes, 1e-9)


def test_only_the_lens_s_own_haloes_are_subhaloes_and_not_the_paper_s():
    z = np.array([[0.49], [0.5]])
    ratio = relations().concentration(MASS, z, 1e9) / relations(subhaloes="field").concentration(
        MASS, z, 1e9
    )
    assert (ratio[0] == 1).all() and (ratio[1] > 1.2).all()
    assert relations(paper=True).concentration(np.array([1e12]), 0.5) == 6


@pytest.mark.parametrize("tau", [0.1, 1, 8, 1e6])
def test_a_truncated_convergence_is_lenstronomy_s_and_has_its_transform(tau):
    x = np.array([0.003, 0.4, 0.9, 1.2, 7])
    found = nfw.convergence(torch.tensor(x), tau).numpy()
    assert found == pytest.approx(TNFW().density_2d(x, 0 * x, 1, 1, tau), rel=1e-5)

    def integrand(r):
        return 1 / ((1 + r) ** 2 * (1 + (r / tau) ** 2))

    k = np.array([0.05, 1, 30])
    expected = [quad(integrand, 0, np.inf, weight="sin", wvar=one)[0] / one for one in k]
    assert nfw.transform(k, np.array(tau)) == pytest.approx(expected, rel=1e-4)


@pytest.fixture
def listed(tmp_path):
    rows = "x,y,mass,c,Truncation\n1,0.2,1e10,8,0.7\n-0.4,1,1e9,12,\n0.5,-1,3e9,20,3\n"
    (tmp_path / "a.csv").write_text(rows)
    sky = {"cosmology": "Planck18", "redshifts": {"lens": 0.5, "source": 2}}
    draw = Draw(name="", model={}, seed=0, field=6, **sky)
    return population_of(draw, read_catalogue(tmp_path / "a.csv")).drawn(0)


def test_each_of_a_catalogue_s_haloes_has_its_own_truncation(listed):
    grid = PolarGrid.for_basis(AnnulusBasis.solve(0.5, 1.5, 6, 4, CPU))
    theta, haloes, whole = grid.points(), listed.haloes(), replace(listed, truncation=None)
    each = [whole.only(np.array([i])).haloes(CPU, tau) for i, tau in enumerate([0.7, None, 3])]
    assert_close(haloes.deflection(theta), sum(one.deflection(theta) for one in each), 1e-7)
    kappa = sum(one.convergence(theta) for one in each)
    assert_close(haloes.convergence(theta), kappa, 1e-7)
    assert_close(grid.of_haloes(haloes), grid.project(kappa), 1e-3)


def test_a_map_of_whole_haloes_predicts_a_truncated_one_s_signal(listed):
    """The signal here is the squared deflection across an arc, less what is smooth along it."""
    along = torch.linspace(-1, 1, 81).double()
    theta, smooth = torch.stack([along, 0 * along + 0.1], 1), torch.vander(along, 3)

    def signal(haloes):
        alpha = haloes.mean_convergence(theta.norm(dim=1)[:, None])[:, None] * theta[..., None]
        return (alpha - torch.tensordot(smooth @ smooth.pinverse(), alpha, 1)).square().sum((0, 1))

    radii = torch.tensor([0.02, 0.06, 0.18, 0.54, 1.6]).double()
    table = signal(Haloes.unit(radii)).numpy()[None, :, None]
    mapped = Sensitivity(np.zeros(1), radii.numpy()[None], table, np.ones((1, 1)))
    haloes, place = listed.haloes(), np.zeros(3, int)
    assert mapped.delta_chi2(haloes, place) == pytest.approx(signal(haloes).numpy(), rel=0.15)
    assert mapped.delta_chi2(replace(haloes, truncation=None), place)[0] > 1.3 * signal(haloes)[0]


@pytest.mark.parametrize("slope", [1.9, 2.0])
def test_counting_heavier_haloes_leaves_the_lighter_ones_as_many(slope):
    sky = {"cosmology": "Planck18", "redshifts": {"lens": 0.5, "source": 2.0}, "field": 6}
    model = {"slope": slope, "line_of_sight": 1}
    light = population_of(Draw(name="", model=model, seed=0, **sky))
    more = light.up_to(1e11)
    assert more.census(0, 1e9).number == pytest.approx(light.census().number)
    last, heavy = light.census(1e8), more.census(1e10)
    ratio = heavy.number[~heavy.off_plane].sum() / last.number[~last.off_plane].sum()
    assert ratio == pytest.approx(100 ** (1 - slope))
    assert light.up_to(1e7).census().number == pytest.approx(light.census().number)
