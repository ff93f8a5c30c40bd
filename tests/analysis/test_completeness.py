"""Haloes planted in a fit's own data, and the curve through those that are detected."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from ringfisher.analysis.completeness import trials as module
from ringfisher.analysis.completeness.curve import Curve
from ringfisher.analysis.completeness.planting import hosting, planted
from ringfisher.analysis.completeness.trials import Trials
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.search.significance import SignificanceMap
from ringfisher.errors import InputError, StorageError
from ringfisher.io.settings.haloes import Subhalos
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from tests.analysis.searched import KAPPA_S, LENS, PRIORS, SCALE_RADIUS, brightest

pytestmark = pytest.mark.xdist_group("search")
EMPTY = {"threshold": 5.3, "effective_threshold": 5.3, "candidate_detected": [False]}


def staircase(is_detected, count=16):
    curve = Curve(5.5)
    for _ in range(count):
        curve = curve.after(s := curve.half(), bool(is_detected(s)))
    return curve


@pytest.mark.parametrize(("half", "scatter"), [(4, 0.2), (9, 0.15), (9, 0.5)])
def test_the_half_is_found_within_its_errors_though_the_curve_is_not_logistic(half, scatter):
    rng = np.random.default_rng(0)
    curves = (staircase(lambda s: s > half * rng.lognormal(0, scatter)) for _ in range(40))
    found, low, high = np.array([curve.limit() for curve in curves]).T
    assert abs(np.median(np.log(found / half))) < 0.25 * scatter
    assert 0.5 <= np.mean((low < half) & (half < high)) <= 0.95


def test_no_limit_lies_beyond_the_trials():
    never, always = (Curve(5.5, (6.0, 8.0, 9.0), (found,) * 3) for found in (False, True))
    assert never.limit() == (math.inf, 9.0, math.inf)
    assert always.limit()[:2] == (6.0, 0.0)
    # Far under what the prior expects, a miss tells nothing, and the prior alone must not speak.
    assert Curve(5.5, (1.0, 1.0), (False, False)).limit() == (math.inf, 1.0, math.inf)


def test_a_planted_halo_shows_as_one_that_lenstronomy_drew(smooth, lumpy):
    place = tuple(brightest(LENS) - smooth.fit.framing.origin)
    fit = planted(smooth.fit, Halo.of(place, KAPPA_S, SCALE_RADIUS), np.random.default_rng(0))
    maps = (SignificanceMap.of(f.smooth, smooth.wanted.scale_radii) for f in (fit, lumpy[0].fit))
    ours, theirs = (each.peaks(each.significance)[0] for each in maps)
    assert not fit.lens.haloes and math.dist(ours[:2], place) < 0.15
    assert ours.significance == pytest.approx(theirs.significance, rel=0.25)


def test_a_halo_of_no_mass_leaves_the_data_and_their_misfit_as_they_were(smooth):
    fit = planted(smooth.fit, Halo.of((1, 0), 1e-12, 0.1), np.random.default_rng(0))
    for new, old in zip(
        (fit.before[0], fit.evidence[0].likelihood),
        (smooth.fit.before[0], smooth.fit.evidence[0].likelihood),
        strict=True,
    ):
        assert (abs(new.frame.image - old.frame.image) < 1e-6 * old.frame.sigma).all()


def test_a_heavy_halo_leaves_the_mass_within_the_ring_as_it_was(smooth):
    lens, halo = smooth.fit.lens, Halo.of((0.5, 0.2), 0.1, 1.0)
    angle = torch.linspace(0, math.tau, 101, dtype=torch.float64)[1:]
    outward = torch.stack([angle.cos(), angle.sin()], 1)
    ring = torch.tensor(lens.centre) + lens.einstein_radius * outward
    before, added, kept = (
        float((each.deflection(ring) * outward).sum(1).mean())
        for each in (lens, Lens([*lens.parts, halo]), hosting(lens, halo))
    )
    assert abs(kept - before) < 0.2 * (added - before) and added > 1.05 * before


@pytest.fixture(scope="module")
def trials(smooth):
    wanted = Subhalos(masses=np.geomspace(1e9, 1e12, 7), pixels=16, truncation=8)
    mapped = SubhaloMap.of(smooth.fit, wanted, Relations(Sightline("Planck18", 0.5, 1.0)), False)
    return Trials(smooth.fit, mapped, EMPTY, smooth.wanted, PRIORS)


@pytest.mark.parametrize("significance", [1e-6, 3, 6, 1e6])
def test_a_halo_has_the_significance_that_is_recorded_and_lies_where_it_is_searched_for(
    trials, significance
):
    fit = trials.fit
    for seed in range(4):
        halo, mass, predicted = trials.drawn(significance, np.random.default_rng(seed))
        alpha = halo.deflection(fit.theta.new_tensor(halo.values), fit.theta, None)
        assert float(fit.delta_chi2(alpha[..., None])) ** 0.5 == pytest.approx(predicted, rel=0.05)
        assert 0.3 < math.dist(halo.place, fit.lens.centre) / fit.lens.einstein_radius < 2
        assert 1e9 <= mass <= 1e12 and (predicted == significance) == (significance in (3, 6))


def test_only_a_new_detection_at_its_place_is_the_halo_s(trials, lumpy):
    findings = lumpy[1]
    place = findings.detections[0].halo.place
    here, elsewhere = (Halo.of(tuple(each), 0.1, 0.1) for each in (place + 0.05, place + 0.3))
    assert trials.verdict(here, findings)["detected"]
    assert not trials.verdict(elsewhere, findings)["detected"]
    known = replace(trials, found=EMPTY | {"candidate_detected": [True, False]})
    assert "no more detections" in known.verdict(here, findings)["doubts"]


def test_a_fit_that_breaks_down_is_a_miss_and_a_full_disk_is_not(trials, monkeypatch):
    def failing(error):
        def work(*arguments):
            raise error

        monkeypatch.setattr(module, "planted", work)
        return trials.results(2, 0)

    found = failing(InputError("No arcs."))
    assert found["injection_doubts"] == ["No arcs."] * 2 and found["half_mass"] == math.inf
    with pytest.raises(StorageError):
        failing(StorageError("The disk is full."))


def test_the_trials_end_once_the_strongest_haloes_keep_being_missed(trials, monkeypatch):
    monkeypatch.setattr(module, "planted", lambda *arguments: 1 / 0)
    predicted = np.array(trials.results(100, 0)["injection_predicted_significance"])
    assert (np.diff(predicted) >= 0).all() and (
        predicted == trials.strongest
    ).sum() == module.HOPELESS
