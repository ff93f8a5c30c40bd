"""Expected detections, against a count of haloes whose Δχ² is computed one by one."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import ndtr

from benchmarks.injection import Injection
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.forecast.sensitivity import Sensitivity
from ringfisher.io.settings.haloes import Draw, Subhalos
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.line_of_sight import MainLens
from ringfisher.model.haloes.population import ListedPopulation, population_of
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.response.kernels import SourceGrid
from tests.small_lens import galaxy, on_grid

pytestmark = pytest.mark.xdist_group("detections")
WANTED = Subhalos(masses=[1e8, 1e9, 1e10], pixel_scale=0.15, pixels=30)
COLOSSUS = {"relations": "colossus", "scatter": 0.15}


def population(haloes=COLOSSUS, **model):
    model = {"mass_min": 1e8, "mass_max": 1e10} | model
    sky = {"cosmology": "Planck18", "redshifts": {}, "haloes": haloes}
    return population_of(Draw(name="a", model=model, field=4.5, seed=0, **sky))


@pytest.fixture(scope="module")
def lens():
    return Injection(
        on_grid(galaxy, SourceGrid(32, 1.2)).numpy(),
        detector={"pixel_scale": 0.2, "pixels": 22, "psf": {"fwhm": 0.3}, "noise": {"sigma": 1e-3}},
        source={"resolutions": 32},
        macro={"multipoles": []},
        prior={"kind": "gradient", "strengths": 100},
    )


@pytest.fixture(scope="module")
def maps(lens):
    return SubhaloMap.of(lens.fit, WANTED, population().relations, counted=True)


def one_by_one(lens, census):
    """Δχ² [halo]."""
    response, haloes = lens.linear.response, census.haloes()
    main, columns = MainLens.at(lens.macro, response.theta), []
    for i in range(len(haloes)):
        own = {k: v[i : i + 1] for k, v in vars(haloes).items() if isinstance(v, torch.Tensor)}
        columns.append(response.on_sky(main.deflection(Haloes(**own))))
    return lens.projector.quadratic(
        lens.linear.response.whiten(torch.stack(columns, dim=1))
    ).numpy()


@pytest.mark.parametrize(
    "model",
    [
        {"mean_convergence": 0.3},
        {"mean_convergence": 1, "half_mode_mass": 1e9},
        {"mean_convergence": 0, "line_of_sight": 100},
    ],
    ids=["cold", "warm", "field"],
)
def test_the_expected_count_is_that_of_drawn_haloes(lens, maps, model):
    haloes = population(**model)
    census = haloes.drawn(0)
    found = (one_by_one(lens, census) >= 4).sum()
    counts = maps.detections(4, 1, [haloes])
    assert found > 100 and abs(found - counts["expected_detections"][0]) < 3 * found**0.5
    off_plane = counts["expected_line_of_sight"] / counts["expected_detections"]
    assert off_plane == pytest.approx(float("line_of_sight" in model))
    # The same haloes as a catalogue, whose own places count.
    listed = ListedPopulation(4.5, census, np.zeros(len(census.mass)))
    assert abs(maps.detections(4, 1, [listed])["expected_detections"][0] - found) < 2 * found**0.5


def test_without_scatter_the_count_is_of_the_haloes_above_the_lowest_mass(lens):
    fine = WANTED.model_copy(update={"masses": tuple(np.geomspace(1e8, 1e10, 9))})
    cold = population({}, mass_min=1e7, mass_max=1e11)
    maps = SubhaloMap.of(lens.fit, fine, Relations(cold.relations.sightline), counted=False)
    found = maps.detections(25, 1, [cold])
    lowest = found["minimum_mass"]
    hopeful = np.where(lowest <= 1e8, 1e7, np.nan_to_num(lowest, nan=1e10))
    for name, limit in (("expected_detections", lowest), ("expected_detections_upper", hopeful)):
        shares = (limit**-0.9 - 1e11**-0.9) / (1e7**-0.9 - 1e11**-0.9)
        expected = cold.mass_function.expected_count(0.15**2) * np.nansum(shares)
        assert found[name][0] == pytest.approx(expected, rel=0.02)


def test_a_catalogue_s_own_concentration_counts(lens, maps):
    census = population(mean_convergence=0.1).drawn(0)
    diffuse, dense = (
        ListedPopulation(
            4.5, replace(census, concentration=c * census.concentration), census.mass * 0
        )
        for c in (0.5, 2)
    )
    counts = maps.detections(25, 1, [diffuse, dense])["expected_detections"]
    exact = [(one_by_one(lens, each.haloes) >= 25).sum() for each in (diffuse, dense)]
    assert counts == pytest.approx(exact, rel=0.15, abs=3) and counts[1] > 2 * counts[0]


def test_with_noise_each_place_counts_by_its_chance():
    information, area = np.geomspace(1e2, 1e6, 400), np.linspace(0.1, 0.2, 400)
    table = Sensitivity(np.zeros(1), np.array([[0.3]]), information[None, None], area[None])
    kappa_s = torch.tensor([0.01, 0.03, 0.1]).double()
    haloes = Haloes(torch.zeros(3, 2), 0.3 + 0 * kappa_s, kappa_s)
    chance = ndtr(kappa_s.numpy()[:, None] * information**0.5 - 5)
    assert table.detectable(5, noisy=True).of(haloes) == pytest.approx(chance @ area, rel=0.01)
    share = chance @ (area * information) / (area @ information)
    assert table.detected_share(5).of(haloes) == pytest.approx(share, abs=0.01)
