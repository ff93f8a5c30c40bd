"""The places at which a limit takes a lens, and the power of a sample's residuals."""

import math

import numpy as np
import pytest
import torch
from scipy.special import j0

from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.limits.band_powers import Scores, measured
from ringfisher.analysis.limits.lens import undetected_power
from ringfisher.analysis.limits.modes import _columns, _waves
from ringfisher.analysis.limits.places import _sampled
from ringfisher.analysis.limits.reach import populations
from ringfisher.analysis.search.redshift import redshift_likelihood
from ringfisher.io.settings.limits import HaloModel
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.population import ListedPopulation
from ringfisher.model.response.response import Response
from tests.analysis.test_likelihood import RELATIONS, sensitivity
from tests.small_lens import CPU, assert_close, noise


def test_sampled_places_integrate_an_annulus_and_a_thin_ring_in_it():
    grid = grid_points((256, 256), 4 / 256, CPU).flatten(0, 1)
    region = grid[(grid.norm(dim=1) > 0.3) & (grid.norm(dim=1) < 2)]
    arcs = grid[(grid.norm(dim=1) - 1).abs() < 0.05][:, None]
    places, area = _sampled(Response(arcs, arcs), torch.ones(len(arcs)).double(), region, 256, 0)
    assert area.sum() == pytest.approx(math.pi * (4 - 0.09), rel=0.05)
    assert area[abs(np.hypot(*places.T) - 1) < 0.1].sum() == pytest.approx(0.4 * math.pi, rel=0.1)


@pytest.mark.parametrize(("low", "high"), [(1, 4), (4, 10), (2, 2.5)])
def test_a_band_s_waves_have_the_covariance_of_its_field(low, high):
    """Each cell sees one component of α, whose covariance is ∫ d ln k (2/k)² J0(kr), summed."""
    k, amplitude = map(torch.tensor, _waves(low, high, 1.0, np.random.default_rng(0)))
    theta = torch.tensor([[0, 0], [0, 0], [0.1, 0.2], [0.1, 0.2]]).double()[:, None]
    slopes, force = torch.eye(2).double().repeat(2, 1)[:, None], noise(4, 1, 2)
    (mass, _), (curl, _) = _columns(theta, slopes, force, k, amplitude)
    grid = np.geomspace(low, high, 500)
    for x in (mass, curl):
        for r, found in ((0, x[:2] @ x[:2].T), (0.05**0.5, x[:2] @ x[2:].T)):
            expected = np.trapezoid(4 / grid**2 * j0(grid * r), np.log(grid))
            assert float(found.trace()) == pytest.approx(expected, rel=0.04)
    # Mass deflects along each wave, and curl across it.
    assert_close(mass[0] * k[:, 1].repeat(2), mass[1] * k[:, 0].repeat(2) + 1e-300, 1e-12)
    assert_close(curl[2] * k[:, 0].repeat(2), -curl[3] * k[:, 1].repeat(2), 1e-12)
    for x, score in _columns(theta, force, force, k, amplitude):
        assert_close(score, x.sum(0), 1e-12)


def test_the_benchmark_s_field_has_the_variance_that_it_is_given():
    waves = RandomLens.draw(0).with_field([1e-4, 2e-4], [1, 4, 10]).waves
    assert (waves[:, 3] ** 2).sum() / 2 == pytest.approx(1e-4 * math.log(4) + 2e-4 * math.log(2.5))


def gaussian_sample(power, level, lenses, rng):
    roots = (
        np.random.default_rng(0).standard_normal((4, 60, 15)) * np.geomspace(1, 0.02, 60)[:, None]
    )
    templates = roots @ roots.transpose(0, 2, 1)
    root = np.linalg.cholesky(level * np.eye(60) + np.tensordot(power, templates, 1))
    return [Scores(root @ rng.standard_normal(60), templates, np.ones(2)) for _ in range(lenses)]


@pytest.mark.parametrize(("power", "level"), [((0, 0), 1), ((0, 0), 0.8), ((2, 0.3), 1.1)])
def test_band_powers_are_unbiased_and_their_errors_hold(power, level):
    rng = np.random.default_rng(1)
    samples = (gaussian_sample([*power, 0, 0], level, 6, rng) for _ in range(60))
    found = [measured(lambda sample=sample: sample, 2) for sample in samples]
    values, errors, upper, chance = (
        np.array([one[name] for one in found])
        for name in ("power", "power_error", "power_upper_limit", "curl_probability")
    )
    assert (abs(values.mean(0) - power) < 3 * values.std(0) / 60**0.5).all()
    assert values.std(0) / errors.mean(0) == pytest.approx([1, 1], abs=0.35)
    assert (upper > power).mean() > 0.9 and (chance < 0.05).mean() < 0.15


def test_a_misfit_that_adds_as_much_curl_as_mass_is_not_taken_for_power():
    found = measured(lambda: gaussian_sample([1.3, 1, 1, 1], 1, 300, np.random.default_rng(0)), 2)
    assert (abs(found["power"] - [0.3, 0]) < 3 * found["power_error"]).all()
    assert (found["power_error"] < 0.1).all()


def test_curl_fails_the_null_test():
    sample = gaussian_sample([0, 0, 0.5, 0], 1, 6, np.random.default_rng(0))
    assert measured(lambda: sample, 2)["curl_probability"] < 0.002


def test_the_predicted_power_is_the_hankel_transform_of_the_haloes_that_are_left():
    census = populations(HaloModel(masses=(1e9, 1.01e9)), RELATIONS, 0, 0.5)[0]
    one = census.drawn(0).only(np.array([0]))
    haloes, k = ListedPopulation(2.0, one, np.zeros(1)), np.array([2.0, 10.0])
    kind, r = one.haloes(), np.geomspace(1e-5, 300, 200_000)
    kappa = (kind.scale_convergence * nfw.convergence(torch.tensor(r) / kind.scale_radius)).numpy()
    transform = np.trapezoid(math.tau * r * kappa * j0(k[:, None] * r), r)
    blind, sharp = (sensitivity(scale).detected_share(5) for scale in (1e-9, 1e16))
    expected = k**2 / math.tau * transform**2 / 4
    assert undetected_power(haloes, blind, k) == pytest.approx(expected, rel=0.01)
    assert (undetected_power(haloes, sharp, k) < 1e-6 * expected).all()


@pytest.mark.parametrize("best", [-0.22, 0.4])
def test_a_redshift_is_found_between_the_planes_that_were_tried(best):
    levers, sightline = np.array([-0.5, -0.3, -0.15, 0, 0.15, 0.3, 0.5]), RELATIONS.sightline
    z, gain = redshift_likelihood(levers, ((levers - best) / 0.01) ** 2, sightline)
    assert sightline.lever(z[gain.argmax()]) == pytest.approx(best, abs=0.002)
