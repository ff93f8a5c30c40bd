"""The fields and the resolution that a fit's evidence chooses, against dense sums and mocks."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from benchmarks.interferometer import fitted
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.posterior.chains import under_the_fields
from ringfisher.fit.resolution import resolved, unresolved
from ringfisher.fit.results import results_of
from ringfisher.model.basis.waves import Waves
from ringfisher.model.caches import knowing
from ringfisher.model.data.cells import Cells
from ringfisher.model.mass.field import at_best, highest_amplitude
from ringfisher.model.sparse import from_parts
from tests.fit.test_evidence import CPU, Problem

WAVES = Waves((0.1, -0.2), 2.0, 12)
LENS = RandomLens.draw(8, pixels=48, pixel_scale=0.1)
ROUGHNESS, BAND = 0.015, (3, 15)


def deflection(c, theta):
    """α [..., 2] of the waves' c."""
    rays = theta.reshape(-1, 1, 2)
    along = (WAVES.columns(rays, axis.expand_as(rays)) @ c for axis in torch.eye(2).double())
    return torch.stack(list(along), dim=-1).reshape(theta.shape)


def test_the_waves_deflection_has_twice_their_convergence_as_its_divergence_and_no_curl():
    rng = np.random.default_rng(0)
    c, theta = (torch.tensor(rng.normal(size=n)) for n in (144, (20, 2)))
    slopes = torch.func.jacfwd(lambda shift: deflection(c, theta + shift))(0 * theta[0])
    np.testing.assert_allclose(slopes[:, 0, 0] + slopes[:, 1, 1], 2 * WAVES.values(theta) @ c)
    np.testing.assert_allclose(slopes[:, 0, 1], slopes[:, 1, 0])
    rays, weights = theta.reshape(5, 4, 2), torch.tensor(rng.normal(size=(5, 4, 2)))
    expected = (deflection(c, rays) * weights).sum((1, 2))
    np.testing.assert_allclose(WAVES.columns(rays, weights) @ c, expected)


def test_the_waves_have_a_unit_variance_in_each_e_fold():
    waves = Waves((0, 0), 8.0, 120)
    theta = torch.tensor(np.random.default_rng(0).uniform(-3, 3, (200, 2)))
    variance = waves.values(theta).numpy() ** 2 @ waves.spread(4, 20) ** 2
    assert variance.mean() == pytest.approx(math.log(5), rel=0.03)


def test_the_gain_is_that_of_the_data_s_gaussian_density_at_its_highest():
    rng = np.random.default_rng(0)
    x = 30 * rng.normal(size=(60, 25)) @ (np.eye(25) + 0.3 * rng.normal(size=(25, 25)))
    data = x @ (np.repeat([0.01, 0.05], [15, 10]) * rng.normal(size=25)) + rng.normal(size=60)

    def covariance(amplitudes):
        return np.eye(60) + x * np.repeat(amplitudes, [15, 10]) ** 2 @ x.T

    def cost(logarithms):
        return -2 * multivariate_normal(cov=covariance(np.exp(logarithms))).logpdf(data)

    best = minimize(cost, [-4, -3])
    modes, gain = at_best([np.eye(15), np.eye(10)], [1, 1], x.T @ x, data @ x)
    amplitudes = [each.amplitude for each in modes]
    assert gain == pytest.approx(cost([-50, -50]) - best.fun, abs=0.1)
    np.testing.assert_allclose(amplitudes, np.exp(best.x), rtol=0.06)
    mean = amplitudes[0] ** 2 * x[:, :15].T @ np.linalg.solve(covariance(amplitudes), data)
    np.testing.assert_allclose(modes[0].shapes @ modes[0].values, mean, atol=1e-9)


@pytest.mark.parametrize("scatter", [1, 7])
def test_scores_that_all_scatter_too_widely_are_not_taken_for_a_field(scatter):
    information, noise = np.geomspace(1, 1e5, 200), np.random.default_rng(0).normal(size=200)

    def highest(amplitude):
        variance = scatter * information * (1 + amplitude**2 * information)
        return highest_amplitude(np.diag(information), noise * variance**0.5)

    assert highest(0) < 0.006 and 0.02 < highest(0.03) < 0.1


@pytest.mark.parametrize("seen", [0, 20])
def test_modes_that_the_data_do_not_see_have_no_say_in_the_amplitude(seen):
    information, rng = np.geomspace(10, 1e4, seen), np.random.default_rng(0)
    score = rng.normal(size=seen) * information**0.5

    def highest():
        fisher = np.diag([*1e-12 * rng.normal(size=60), *information])
        return highest_amplitude(fisher, np.append(0.01 * rng.normal(size=60), score))

    assert highest() == highest() < 0.1


def test_the_scores_are_the_slopes_of_the_evidence():
    problem, step = Problem(), 1e-6
    band, fit = problem.evidence, problem.fit
    shape = np.random.default_rng(0).normal(size=(144, 1)) * WAVES.spread(1, 9)[:, None]
    (_, of_mass), (_, of_light) = fit.wave_columns(WAVES, [shape, shape])
    c, matrix = torch.tensor(shape[:, 0]), band.mapping.transposed

    def bent(size):
        return replace(band.mapping, beta=band.mapping.beta - size * deflection(c, fit.theta))

    def brightened(size):
        factor = (1 + size * WAVES.values(fit.theta.mean(1)) @ c)[matrix.col_indices()]
        parts = matrix.crow_indices(), matrix.col_indices(), matrix.values() * factor
        entries = from_parts(*parts, matrix.shape[1]), *band.mapping._entries[1:]
        return knowing(replace(band.mapping), _entries=entries)

    for score, change in ((of_mass, bent), (of_light, brightened)):
        ahead, behind = (knowing(replace(band), mapping=change(s)).cost for s in (step, -step))
        assert float(score) == pytest.approx(float(behind - ahead) / (4 * step), rel=1e-4)


def test_more_rays_are_those_that_the_cells_would_have_had():
    frame = replace(Problem(supersampling=2).frame, axes=np.array([[0.6, 0.8], [0.8, -0.6]]))
    r = frame.distance()
    few, many = (Cells.of(frame, r < 1.2, n, CPU, r > 1, r < 0.5) for n in (3, 5))
    np.testing.assert_allclose(few.with_rays(5).rays, many.rays, atol=1e-12)


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    lenses = LENS, LENS.with_field([ROUGHNESS**2], BAND)
    entries = (lens.write(tmp_path_factory.mktemp("lens")) for lens in lenses)
    return [fitted(entry | {"reconstruction": {"resolution": 24}}) for entry in entries]


@pytest.mark.slow
@pytest.mark.xdist_group("roughness")
class TestOnMocks:
    def test_the_roughness_is_measured_and_widens_the_errors(self, fits):
        smooth, rough = fits
        assert smooth.fields.gain < 8 < rough.fields.gain
        found = results_of("rough", rough)[0]
        assert 0.5 < found["roughness"] / ROUGHNESS < 2
        quiet, wide = (
            np.median(fit.covariance.diagonal() / fit.smooth.covariance.diagonal()) ** 0.5
            for fit in fits
        )
        assert 1 <= quiet < 1.5 and wide > quiet

    def test_the_map_of_missing_mass_is_the_true_field_within_its_errors(self, fits):
        fit, waves = fits[1], LENS.with_field([ROUGHNESS**2], BAND).waves
        theta = fit.theta.mean(1)[fit.cell_information.argsort()[-300:]]
        kappa, error = (each.numpy() for each in fit.fields.convergence(theta, 0))
        true = np.cos((theta.numpy() + fit.framing.origin) @ waves[:, :2].T + waves[:, 2])
        assert np.corrcoef(kappa, true := true @ waves[:, 3])[0, 1] > 0.3
        assert 0.5 < np.std((kappa - true) / error) < 2

    def test_draws_have_the_mean_and_the_errors_of_the_fit_with_its_fields(self, fits):
        fit, rng = fits[1], np.random.default_rng(0)
        drawn = rng.multivariate_normal(fit.lens.values, fit.smooth.covariance, (2, 2000))
        moved, errors = under_the_fields(fit, drawn, rng), fit.covariance.diagonal() ** 0.5
        assert (abs(moved.mean((0, 1)) - fit.best_lens.values) < 0.1 * errors).all()
        np.testing.assert_allclose(moved.std((0, 1)), errors, rtol=0.08)

    def test_too_few_nodes_are_made_more_unless_the_user_gave_them(self, fits):
        def side(fit):
            return fit.evidence[0].sources[0].mesh.side

        coarse = fits[0].smooth.each(lambda band: band.finer(0.5))
        assert side(resolved(coarse)) == 12
        free = replace(coarse, choices=type(coarse.choices)())
        found = resolved(free)
        assert side(found) > 12 and found.cost < free.cost - 20
        enough = free.each(lambda band: band.finer(3.5))
        assert side(resolved(enough)) == side(enough) > 40
        assert side(unresolved(enough)) == 40 and unresolved(free) is free

    def test_a_prior_that_is_far_off_is_mended(self, fits):
        def spoilt(band):
            (own,) = band.sources
            raised = replace(own, envelope=own.envelope + 63 * own.floor, floor=64 * own.floor)
            return band.with_priors([raised.longer(1 / 15)]).at_best_strengths()

        best, poor = fits[0].smooth, fits[0].smooth.each(spoilt)
        assert poor.cost - best.cost > 100 and resolved(poor).cost - best.cost < 25
