"""The search's parts against independent computations, and the whole on lenstronomy's mocks."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from scipy.ndimage import gaussian_filter

from ringfisher.analysis.forecast.refined_map import refined_map
from ringfisher.analysis.search import threshold
from ringfisher.analysis.search.candidate import Candidate
from ringfisher.analysis.search.controls import CONTROLS, light_at
from ringfisher.analysis.search.convergence import missing_convergence
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.refit import Refit
from ringfisher.analysis.search.searching import Pass, search
from ringfisher.analysis.search.significance import Peak, SignificanceMap
from ringfisher.fit.refinement import refine
from ringfisher.fit.roughness import with_fields_like
from ringfisher.io.settings.search import Search
from ringfisher.model.accuracy import SEARCH_MAP_ERROR
from ringfisher.model.data.noise import correlated_noise
from ringfisher.model.light.unlensed import Blob, PsfError
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from tests.analysis.searched import (
    KAPPA_S,
    LENS,
    PRIORS,
    SCALE_RADIUS,
    brightest,
    first_pass,
    tensor,
)

pytestmark = pytest.mark.xdist_group("search")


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
    halo = Halo.of((0.2, -0.1), 0.05, 0.3, 4 * (profile == "truncated_nfw"), profile, aperture=0.16)
    parameters, theta = tensor(*halo.values), np.random.default_rng(0).normal(size=(50, 2))
    expected = LensModel([theirs]).alpha(*theta.T, [values | {"center_x": 0.2, "center_y": -0.1}])
    found = halo.deflection(parameters, torch.tensor(theta), None)
    np.testing.assert_allclose(found.T, expected, rtol=3e-3)
    # At the aperture, α = κ̄ r.
    edge = halo.deflection(parameters, parameters[:2] + tensor(0.16, 0), None)[0]
    assert float(edge) / 0.16 == pytest.approx(math.exp(parameters[2]), rel=1e-4)


def test_a_halo_s_mass_and_concentration_are_lenstronomy_s():
    from astropy.cosmology import Planck18

    radius, alpha = LensCosmo(0.5, 1.0, Planck18).nfw_physical2angle(3e9, 40)
    kappa_s = alpha / (4 * radius * (1 + math.log(0.5)))
    halo = Halo.of((0, 0), kappa_s, radius, aperture=PRIORS.aperture)
    found = physical(halo, np.diag([1, 1, 0.01, 0]), PRIORS)
    assert (found["mass"], found["concentration"]) == pytest.approx((3e9, 40), rel=2e-3)
    assert found["mass_1kpc_error"] == pytest.approx(0.1 * found["mass_1kpc"])
    assert math.isnan(found["truncation_radius"])


def test_a_small_pseudo_jaffe_lies_within_the_aperture():
    halo = Halo.of((0, 0), 1, 1, None, "pseudo_jaffe", PRIORS.aperture)
    found = physical(halo.at(np.array([0, 0, -2, -10])), np.eye(4), PRIORS)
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
    found, fit = smooth.map, smooth.fit
    theta, force = fit.theta, -fit.score.sensitivity
    searched = np.argwhere(np.isfinite(found.significance))
    for k, row, column in np.random.default_rng(0).choice(searched, 25):
        alpha = Peak(found.x[column], found.y[row], found.scale_radius[k], 1, 0).deflection(theta)
        error = float(fit.scatter / fit.delta_chi2(alpha[..., None])) ** 0.5
        assert found.error[k, row, column] == pytest.approx(error, rel=0.04)
        score = fit.scatter * (found.significance / found.error)[k, row, column]
        assert score * error == pytest.approx(-float((force * alpha).sum()) * error, abs=0.01)


def test_the_map_without_the_fields_is_the_smooth_lens_s(lumpy):
    first = lumpy[0]
    found = first.map.without_fields(first.fit)
    expected = SignificanceMap.of(first.fit.smooth, first.wanted.scale_radii)
    np.testing.assert_allclose(found.significance, expected.significance, SEARCH_MAP_ERROR / 2)
    assert np.nanmax(found.significance) > 1.5 * np.nanmax(first.map.significance)


@pytest.mark.parametrize("fields", [False, True])
def test_the_score_is_the_slope_of_the_evidence_with_the_lens_refitted(lumpy, smooth, fields):
    """The fields are linear only in a lens that they leave little to mend."""
    first = smooth if fields else lumpy[0]
    fit = first.fit if fields else first.fit.smooth
    found = SignificanceMap.of(fit, first.wanted.scale_radii)
    peak = found.peaks(found.significance)[0]
    # Held in place by a narrow prior, at a fifth of a standard deviation.
    step, costs = 0.2 * peak.scale_convergence / peak.significance, []
    for sign in (1, -1):
        halo = Halo.of((peak.x, peak.y), sign * step, peak.scale_radius)
        held = halo.changed(lambda each: replace(each, width=1e-9))
        best = refine(fit.smooth.moved(Lens([*fit.lens.parts, held])), 1e-4)
        costs.append(with_fields_like(best, fit.fields).rough_cost if fields else best.cost)
    assert (costs[1] - costs[0]) / (4 * 0.2 * fit.scatter) == pytest.approx(
        peak.significance, rel=0.1
    )


def test_simulated_scores_have_the_variance_that_the_information_says(smooth):
    fit, place = smooth.fit, brightest(LENS)
    peaks = [Peak(*(place * far), radius, 1, 0) for far in (1, 1.8) for radius in (0.03, 0.5)]
    x = fit.response(alpha := torch.stack([peak.deflection(fit.theta) for peak in peaks], -1))
    nulls = fit.projector.sample(np.random.default_rng(1), 1500)
    np.testing.assert_allclose((x.T @ nulls).var(1), fit.delta_chi2(alpha), rtol=0.13)


def test_extra_light_is_as_if_it_had_been_the_lens_s_from_the_start(smooth):
    more = [PsfError(smooth.fit.bands[0].arcs), Blob(brightest(LENS))]
    found = replace(smooth.fit.evidence[0].likelihood).with_light(more)
    expected, identity = replace(found), torch.ones_like(found.pull).diag()
    assert found.gram.taken.shape[1] == 11 and not expected.gram.taken.shape[1]
    ours, theirs = found.gram @ identity, expected.gram @ identity
    np.testing.assert_allclose(ours, theirs, atol=1e-8 * float(theirs.abs().max()))


def test_the_psf_s_columns_hold_a_psf_that_is_too_wide(smooth):
    frame, arcs = smooth.fit.bands[0].frame, gaussian_filter(LENS.arcs, 0.7)
    wider = np.fft.ifft2(np.fft.fft2(arcs) * np.exp(-0.3 * np.fft.fftfreq(48) ** 2)).real - arcs
    columns = PsfError(arcs).images(frame).reshape(-1, arcs.size).T
    left = np.linalg.lstsq(columns, wider.ravel())[1]
    assert left < 0.01 * np.square(wider).sum()


@pytest.fixture(scope="module")
def empty(smooth):
    return search(smooth)


def test_a_lens_without_a_halo_has_no_detection(empty):
    found = empty
    assert not found.detections and found.candidates[0].delta_ln_z < 0
    assert 0.6 < np.nanstd(found.first.significance) < 1.4


def test_a_refit_that_did_not_converge_never_favours_a_halo(empty, lumpy):
    short = replace(empty, candidates=[replace(empty.candidates[0], shortfall=100.0)])
    assert empty.threshold <= empty.effective_threshold < short.effective_threshold > 10
    without, best = lumpy[0].fit, lumpy[0].candidates(np.inf)[1]
    whole, cut = (Refit.of(best, replace(without, shortfall=s)).fall for s in (0, 100))
    assert cut < whole - 1


def test_every_candidate_is_judged_against_the_best_lens_without_a_halo(lumpy, monkeypatch):
    first = replace(lumpy[0], runs_controls=False)
    refit, better = first._refits(1)[0], replace(first.fit, shortfall=100.0)
    monkeypatch.setattr(Pass, "_refits", lambda self, sign: [refit, refit])
    monkeypatch.setattr(Pass, "_improved", lambda self, one: (Refit.of(one.fit, better), better))
    best, other = first.candidates(5)[0]
    assert other.significance == pytest.approx(best.significance)
    assert best.significance < refit.significance


def test_a_halo_is_detected_weighed_and_then_gone_from_the_map(lumpy):
    first, found = lumpy
    (halo,) = found.detections
    place = tuple(brightest(LENS) - first.fit.framing.origin)
    true = Halo.of(place, KAPPA_S, SCALE_RADIUS, aperture=PRIORS.aperture)
    assert (abs(np.subtract(halo.halo.values, true.values)) < 4 * halo.errors).all()
    assert halo.errors[2] < 0.2
    assert set(halo.controls) == set(CONTROLS) and abs(halo.light) < 4
    # The Occam factor of four parameters.
    assert 4 < halo.significance**2 / 2 - halo.delta_ln_z < 20
    assert found.candidates[1].significance < found.threshold


@pytest.mark.slow
def test_a_lens_that_seems_none_for_want_of_its_halo_is_judged_with_it(lumpy):
    first, found = lumpy
    doubted = Pass.first(replace(first.fit, lensing_ln_z=-3000), first.wanted, PRIORS)
    (halo,) = search(doubted).detections
    assert math.dist(halo.halo.place, found.detections[0].halo.place) < 0.05


@pytest.mark.slow
def test_a_halo_that_is_rejected_once_it_is_in_the_model_leaves_it(lumpy, monkeypatch):
    first = lumpy[0]
    monkeypatch.setattr("ringfisher.fit.quality.Quality.faults", lambda self: ["It is poor."])
    found = search(replace(first, wanted=Search(profiles="nfw", most_detections=1)))
    assert found.candidates[0].significance > found.threshold and not found.detections
    assert found.last.fit is first.fit
    assert found.effective_threshold >= found.candidates[0].significance


@pytest.mark.slow
def test_a_halo_that_is_tried_and_rejected_leaves_the_other_s_verdict_alone(lumpy, monkeypatch):
    first, alone = lumpy

    def doubts(candidate, level):
        """A weak halo passes until it is in the model."""
        return ["It fails."] * (candidate.significance < level and candidate.faults != "unknown")

    monkeypatch.setattr(Candidate, "doubts", doubts)
    candidates, rounds = Pass.candidates, []

    def at_most_two(self, level):
        rounds.append(len(self.fit.lens.haloes))
        (best, *others), fit = candidates(self, level)
        return [replace(best, faults="unknown" * (rounds[-1] < 2)), *others], fit

    monkeypatch.setattr(Pass, "candidates", at_most_two)
    found = search(replace(first, runs_controls=False))
    assert rounds == [0, 1, 2] and len(found.last.fit.lens.haloes) == 1
    ours, theirs = found.candidates[0], alone.candidates[0]
    assert ours.errors == pytest.approx(theirs.errors, rel=1e-6)
    assert ours.halo.values == pytest.approx(theirs.halo.values, rel=1e-6)


@pytest.mark.slow
def test_two_haloes_are_both_detected_though_either_alone_leaves_a_poor_fit(tmp_path):
    places = [brightest(LENS), brightest(LENS, away_from=brightest(LENS))]
    lens = LENS.with_halo(*places[0], 0.2, SCALE_RADIUS).with_halo(*places[1], 0.2, SCALE_RADIUS)
    first = first_pass(lens, tmp_path, profiles="nfw", most_detections=2)
    found = [each.halo.place + first.fit.framing.origin for each in search(first).detections]
    assert len(found) == 2
    assert all(min(math.dist(place, each) for each in found) < 0.1 for place in places)


def test_the_missing_mass_peaks_at_the_halo(lumpy):
    first = lumpy[0]
    kappa, error = (a.numpy() for a in missing_convergence(first.fit))
    row, column = np.unravel_index(np.nanargmax(kappa / error), kappa.shape)
    place = first.fit.framing.origin + np.array([first.map.x[column], first.map.y[row]])
    assert math.dist(place, brightest(LENS)) < 0.25 and (kappa / error)[row, column] > 2


@pytest.mark.slow
def test_a_faint_galaxy_on_the_arcs_is_light_and_not_mass(tmp_path):
    lens, place = replace(LENS), brightest(LENS)
    y, x = (np.indices(LENS.image.shape) - 23.5) * 0.1
    blob = np.exp(-((x - place[0]) ** 2 + (y - place[1]) ** 2) / (2 * 0.08**2))
    vars(lens)["image"] = LENS.image + 0.15 * LENS.arcs.max() * blob
    first = first_pass(lens, tmp_path, profiles="nfw")
    assert light_at(first.fit, place - first.fit.framing.origin) > 4
    assert not search(first).detections


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({}, None),
        ({"significance": 4.9}, "below the threshold"),
        ({"significance": math.nan}, "below the threshold"),
        ({"significance": 3, "shortfall": 17.0}, "did not converge"),
        ({"examined": False}, "not examined"),
        ({"upheaval": 0.15}, "Einstein radius by 15%"),
        ({"searched": False}, "searched area"),
        ({"faults": "The fit did not converge."}, "poor"),
        ({"agreement": 1e-4}, "bands disagree"),
        ({"agreement": math.nan}, "bands disagree"),
        ({"controls": dict.fromkeys(CONTROLS, 1.0) | {"negative_mass": 9.0}}, None),
    ],
)
def test_each_failure_alone_stops_a_detection(changes, doubt):
    good = Candidate(None, np.eye(3), 8, 20, True, 0, 0, None, [8], 1, 0, examined=True)
    doubts = replace(good, **changes).doubts(5)
    assert [doubt in each for each in doubts] == ([True] if doubt else [])
