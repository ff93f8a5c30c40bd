"""The search's parts against independent computations, and the whole on lenstronomy's mocks."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from scipy.ndimage import gaussian_filter

import ringfisher
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.forecast.refined_map import refined_map
from ringfisher.analysis.search import threshold
from ringfisher.analysis.search.candidate import CONTROLS, Candidate
from ringfisher.analysis.search.controls import blobs, light_at
from ringfisher.analysis.search.convergence import missing_convergence
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.mock import correlated_noise
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Pass, search
from ringfisher.analysis.search.significance import Peak, null_scores, score_field
from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fit.extra_light import ExtraLight
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.progress import Progress
from ringfisher.fit.refinement import refine
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Distances
from ringfisher.model.light.unlensed import psf_errors
from ringfisher.model.mass.halo import PerturbedModel, Perturber

pytestmark = pytest.mark.xdist_group("search")
CPU = torch.device("cpu")
PRIORS = HaloPrior(Distances.at("Planck18", 0.5, 1.0))
LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
KAPPA_S, SCALE_RADIUS = 0.12, 0.15


def tensor(*values):
    return torch.tensor(values, dtype=torch.float64)


def first_pass(lens, folder, **wanted):
    entry = lens.write(folder) | {"reconstruction": {"resolution": 24}}
    config = ringfisher.load_config(lenses={"mock": entry})
    settings = config.lenses["mock"]
    fit = fit_observed(load_observed(settings), settings, config.macro, 2, CPU)
    return Pass(Progress.of(fit), settings, Search(**wanted), PRIORS)


def brightest(lens, away_from=(99, 99)):
    """(x, y) of a pixel."""
    theta = (np.indices(lens.arcs.shape)[::-1].reshape(2, -1).T - 23.5) * lens.pixel_scale
    return theta[(lens.arcs.ravel() * (np.hypot(*(theta - away_from).T) > 1.5)).argmax()]


@pytest.fixture(scope="module")
def smooth(tmp_path_factory):
    return first_pass(LENS, tmp_path_factory.mktemp("smooth"))


@pytest.fixture(scope="module")
def lumpy(tmp_path_factory):
    lens = LENS.with_halo(*brightest(LENS), KAPPA_S, SCALE_RADIUS)
    first = first_pass(lens, tmp_path_factory.mktemp("lumpy"), profiles="nfw")
    return first, search(first)


@pytest.mark.parametrize(
    ("profile", "theirs", "values"),
    [
        ("nfw", "NFW", {"Rs": 0.3, "alpha_Rs": 4 * 0.05 * 0.3 * (1 + math.log(0.5))}),
        (
            "truncated_nfw",
            "TNFW",
            {"Rs": 0.3, "alpha_Rs": 4 * 0.05 * 0.3 * (1 + math.log(0.5)), "r_trunc": 1.2},
        ),
        ("pseudo_jaffe", "PJAFFE", {"Rs": 0.3, "Ra": 1e-4, "sigma0": 0.05 * 0.3 / 1e-4}),
    ],
)
def test_each_profile_deflects_as_lenstronomy_s(profile, theirs, values):
    halo, theta = Perturber(profile, aperture=0.16), np.random.default_rng(0).normal(size=(50, 2))
    parameters = halo.parameters(tensor(0.2, -0.1), 0.05, 0.3, 4)
    expected = LensModel([theirs]).alpha(*theta.T, [values | {"center_x": 0.2, "center_y": -0.1}])
    found = halo.deflection(parameters, torch.tensor(theta))
    np.testing.assert_allclose(found.T, expected, rtol=3e-3)
    # At the aperture, α = κ̄ r.
    edge = halo.deflection(parameters, parameters[:2] + tensor(0.16, 0))[0]
    assert float(edge) / 0.16 == pytest.approx(math.exp(parameters[2]), rel=1e-4)


def test_a_halo_s_mass_and_concentration_are_lenstronomy_s():
    from astropy.cosmology import Planck18

    radius, alpha = LensCosmo(0.5, 1.0, Planck18).nfw_physical2angle(3e9, 40)
    halo = Perturber("nfw", PRIORS.aperture)
    parameters = halo.parameters(
        tensor(0, 0), alpha / (4 * radius * (1 + math.log(0.5))), radius, 1
    )
    found = physical(halo, parameters, tensor(1, 1, 0.01, 0).diag(), PRIORS)
    assert (found["mass"], found["concentration"]) == pytest.approx((3e9, 40), rel=2e-3)
    assert found["mass_1kpc_error"] == pytest.approx(0.1 * found["mass_1kpc"])
    assert math.isnan(found["truncation_radius"])


def test_a_small_pseudo_jaffe_lies_within_the_aperture():
    halo = Perturber("pseudo_jaffe", PRIORS.aperture)
    found = physical(halo, tensor(0, 0, -2, -10), torch.eye(4).double(), PRIORS)
    assert found["mass"] == pytest.approx(found["mass_1kpc"], rel=1e-3)


@pytest.mark.parametrize("shape", [(65, 65), (50, 71), (6, 9)])
def test_a_refined_map_is_the_whole_map_from_fewer_points(shape):
    asked = []

    def ridge(theta):
        asked.append(len(theta))
        return -np.log(0.1**2 + (np.square(theta - [0.1, 0]).sum(1) - 0.25) ** 2)[:, None]

    found, cost = refined_map(ridge, shape, 0.05, 0.05)[..., 0], sum(asked)
    y, x = ((np.arange(n) - (n - 1) / 2) * 0.05 for n in shape)
    exact = ridge(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)).reshape(shape)
    np.testing.assert_allclose(found, exact, atol=0.02)
    assert cost < max(0.5 * exact.size, 25**2)


def test_the_threshold_of_gaussian_fields_holds_in_their_tail(monkeypatch):
    monkeypatch.setattr(threshold, "INFLATION", 1.0)
    fields = gaussian_filter(
        np.random.default_rng(0).normal(size=(4000, 24, 24)), (0, 2, 2), mode="wrap"
    )
    maxima = (fields / fields.std()).max(axis=(1, 2))
    places = threshold.independent_places(maxima)
    for rate in (0.1, 0.01):
        assert 0.5 * rate < np.mean(maxima > threshold.threshold(rate, places)) < 1.3 * rate


def test_a_mock_s_noise_has_its_stamp():
    stamp = np.outer([0.1, 0.8, 0.1], [0.2, 0.7, 0.2])
    noise = correlated_noise(stamp, 400, np.random.default_rng(0))
    found = [
        [np.mean(noise * np.roll(noise, (y, x), (0, 1))) for x in (-1, 0, 1)] for y in (-1, 0, 1)
    ]
    np.testing.assert_allclose(found, stamp, atol=0.01)


def test_the_map_is_the_direct_sum_over_rays(smooth):
    found, posterior = smooth.map, smooth.posterior
    theta, force = posterior.fit.rays, score_field(posterior)
    searched = np.argwhere(np.isfinite(found.significance))
    for k, row, column in np.random.default_rng(0).choice(searched, 25):
        alpha = Peak(found.x[column], found.y[row], found.scale_radius[k], 1, 0).deflection(theta)
        error = float(posterior.delta_chi2(posterior.response(alpha[..., None]))) ** -0.5
        assert found.error[k, row, column] == pytest.approx(error, rel=0.04)
        score = found.significance[k, row, column] / found.error[k, row, column]
        assert score * error == pytest.approx(-float((force * alpha).sum()) * error, abs=0.01)


@pytest.mark.slow
def test_the_score_is_the_slope_of_the_evidence_with_the_lens_refitted(lumpy):
    first = lumpy[0]
    fit, prior, found = first.posterior.fit, first.outcome.prior, first.map
    peak = found.peaks(found.significance)[0]
    # Held in place by a narrow prior, at a fifth of a standard deviation.
    step, costs = 0.2 * peak.scale_convergence / peak.significance, []
    for sign in (1, -1):
        halo = Perturber("nfw", 1.0, sign)
        values = halo.parameters(tensor(peak.x, peak.y), step, peak.scale_radius, 1)
        model = PerturbedModel.of(fit.macro, halo, values)
        width = torch.cat([prior.width, 1e-9 + 0 * values])
        held = replace(prior, mean=torch.cat([prior.mean, values]), width=width)
        costs.append(held.cost(refine(fit.moved(model), held, 1e-4).fit))
    assert (costs[1] - costs[0]) / (4 * 0.2) == pytest.approx(peak.significance, rel=0.1)


def test_simulated_scores_have_the_variance_that_the_information_says(smooth):
    posterior, place = smooth.posterior, brightest(LENS)
    theta = posterior.fit.rays
    peaks = [Peak(*(place * far), radius, 1, 0) for far in (1, 1.8) for radius in (0.03, 0.5)]
    x = posterior.response(torch.stack([peak.deflection(theta) for peak in peaks], -1))
    nulls = null_scores(smooth.outcome.last, posterior, np.random.default_rng(1), 1500)
    np.testing.assert_allclose((x.T @ nulls).var(1), posterior.delta_chi2(x), rtol=0.13)


def test_extra_light_is_as_if_it_had_been_the_lens_s_from_the_start(smooth):
    last = smooth.outcome.last.bands[0]
    likelihood, frame = last.fit.mapping.likelihood, last.fitted
    images = np.concatenate([psf_errors(frame, last.model.arcs), blobs(frame, brightest(LENS))])
    found = ExtraLight.of(frame, last.light, likelihood.sky, images).marginalised(likelihood)
    solver = LightSolver(frame, np.concatenate([last.light.freedom, images]), CPU)
    expected = Likelihood.of(frame, solver, likelihood.sky)
    assert found.constant == pytest.approx(expected.constant, abs=1e-4)
    for ours, theirs in ((found.gram.dense(), expected.gram.dense()), (found.pull, expected.pull)):
        np.testing.assert_allclose(ours, theirs, atol=1e-8 * float(theirs.abs().max()))


def test_the_psf_s_columns_hold_a_psf_that_is_too_wide(smooth):
    frame, arcs = smooth.outcome.last.bands[0].fitted, gaussian_filter(LENS.arcs, 0.7)
    wider = np.fft.ifft2(np.fft.fft2(arcs) * np.exp(-0.3 * np.fft.fftfreq(48) ** 2)).real - arcs
    columns = psf_errors(frame, arcs).reshape(-1, arcs.size).T
    left = np.linalg.lstsq(columns, wider.ravel())[1]
    assert left < 0.01 * np.square(wider).sum()


def test_a_lens_without_a_halo_has_no_detection(smooth):
    found = search(smooth)
    assert not found.detections and found.candidates[0].delta_ln_z < 0
    assert 0.6 < np.nanstd(found.first.significance) < 1.4


@pytest.mark.slow
def test_a_halo_is_detected_weighed_and_then_gone_from_the_map(lumpy):
    first, found = lumpy
    (halo,) = found.detections
    refit, place = halo.refit, brightest(LENS) - first.start.origin
    true = refit.model.halo.parameters(torch.tensor(place), KAPPA_S, SCALE_RADIUS, 1)
    errors = refit.covariance.diagonal().sqrt()[refit.model.own]
    assert ((refit.halo - true).abs() < 4 * errors).all() and errors[2] < 0.2
    assert set(halo.controls) == set(CONTROLS) and abs(halo.light) < 4
    # The Occam factor of four parameters.
    assert 4 < halo.significance**2 / 2 - halo.delta_ln_z < 20
    assert found.candidates[1].significance < found.threshold


@pytest.mark.slow
def test_two_haloes_are_both_detected_though_either_alone_leaves_a_poor_fit(tmp_path):
    places = [brightest(LENS), brightest(LENS, away_from=brightest(LENS))]
    lens = LENS.with_halo(*places[0], 0.2, SCALE_RADIUS).with_halo(*places[1], 0.2, SCALE_RADIUS)
    first = first_pass(lens, tmp_path, profiles="nfw", most_detections=2)
    found = [each.refit.place + first.start.origin for each in search(first).detections]
    assert len(found) == 2
    assert all(min(math.dist(place, each) for each in found) < 0.1 for place in places)


@pytest.mark.slow
def test_the_missing_mass_peaks_at_the_halo(lumpy):
    first = lumpy[0]
    kappa, error = (a.numpy() for a in missing_convergence(first.outcome, first.posterior))
    row, column = np.unravel_index(np.nanargmax(kappa / error), kappa.shape)
    place = first.start.origin + np.array([first.map.x[column], first.map.y[row]])
    assert math.dist(place, brightest(LENS)) < 0.25 and (kappa / error)[row, column] > 2


@pytest.mark.slow
def test_a_faint_galaxy_on_the_arcs_is_light_and_not_mass(tmp_path):
    lens, place = replace(LENS), brightest(LENS)
    y, x = (np.indices(LENS.image.shape) - 23.5) * 0.1
    blob = np.exp(-((x - place[0]) ** 2 + (y - place[1]) ** 2) / (2 * 0.08**2))
    vars(lens)["image"] = LENS.image + 0.15 * LENS.arcs.max() * blob
    first = first_pass(lens, tmp_path, profiles="nfw")
    assert light_at(first.outcome.last, place - first.start.origin) > 4
    assert not search(first).detections


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({}, None),
        ({"significance": 4.9}, "below the threshold"),
        ({"controls": {}}, "not examined"),
        ({"negative": 8.1}, "Negative mass"),
        ({"upheaval": 0.15}, "Einstein radius by 15%"),
        ({"roughness": 1.7}, "Negative mass"),
        ({"negative": math.nan}, "Negative mass"),
        ({"significance": math.nan}, "below the threshold"),
        ({"significance": 25}, "explained"),
        ({"agreement": 1e-4}, "bands disagree"),
        ({"searched": False}, "searched area"),
        ({"refit": SimpleNamespace(errors=[0, 0, 1.0])}, "do not fix its mass"),
        ({"faults": "The fit did not converge."}, "poor"),
        *(({"controls": dict.fromkeys(CONTROLS, 8) | {k: 3}}, v) for k, v in CONTROLS.items()),
    ],
)
def test_each_failure_alone_stops_a_detection(changes, doubt):
    good = Candidate(
        SimpleNamespace(errors=[0, 0, 0.2]), 8, 20, True, 0, 0, None, dict.fromkeys(CONTROLS, 8), 4
    )
    doubts = replace(good, **changes).doubts(5)
    assert [doubt in each for each in doubts] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("significance", "negative", "detected"), [(6, 3.5, True), (6, 4.5, False), (20, 17, True)]
)
def test_a_further_halo_must_stand_above_its_own_map_s_errors(significance, negative, detected):
    refit, controls = SimpleNamespace(errors=[0, 0, 0.2]), dict.fromkeys(CONTROLS, significance)
    first = Candidate(refit, significance, 20, True, 0, 0, None, controls, negative)
    assert not first.doubts(5.3)
    assert (not first.as_a_further_one(5.3, 3.6).doubts(5.3)) == detected
