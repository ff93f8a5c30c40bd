"""The detections to expect of a sample, their likelihood, and what is said of it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import kl_div, logsumexp

from ringfisher.analysis.forecast.sensitivity import Sensitivity
from ringfisher.analysis.limits import likelihood
from ringfisher.analysis.limits.check import checked
from ringfisher.analysis.limits.counts import BINS, Counts
from ringfisher.analysis.limits.importance import Proposal
from ringfisher.analysis.limits.intervals import intervals
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.marginal import Marginal
from ringfisher.analysis.limits.reach import MASS_EDGES, Reach, mass_bin, populations
from ringfisher.analysis.limits.relic import relic_mass
from ringfisher.analysis.limits.universe import NUISANCES, Universe
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.survey.forecast import trials
from ringfisher.io.settings.limits import HaloModel, Limits
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations

PRIORS = Limits().settled(0.01)
RELATIONS = Relations(Sightline("Planck18", 0.5, 1.0), "colossus", 0.15, 0.3)
HELD = {name: (1.0, 1.0) for name in NUISANCES[2:-1]}
HELD |= {"warm_concentration": (0.17, 0.17), "shining_mass": (2e11, 2e11)}


def sensitivity(scale):
    """Of 10 arcsec², in which I spans three decades."""
    information = np.broadcast_to(scale * np.geomspace(1e-3, 1, 50), (3, 1, 50))
    return Sensitivity(
        np.array([-0.5, 0, 0.5]), np.full((3, 1), 0.3), information, np.full((3, 50), 0.2)
    )


def lens(scale, priors=PRIORS, masses=()):
    areas = sensitivity(scale).detectable(5, noisy=True)
    return Counts.of(Reach.of(areas.of, priors.model, RELATIONS), 0.01, masses, priors)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(likelihood, "KNOTS", 15)
    monkeypatch.setattr(likelihood, "DRAWS", 1024)


@pytest.fixture(scope="module")
def average():
    """One lens in ten is a good one."""
    return Counts.pooled([(lens(1e3), 0.9), (lens(3e4), 0.1)])


def said(counts, truth):
    return intervals(Likelihood.of(replace(counts, found=counts.expected(truth))), "Planck18")


def test_a_lens_that_saw_everything_would_count_every_halo():
    priors = Limits(masses=(1e8, 1e10), field_mass_max=1e9).settled(0.01)
    found, dark = lens(1e16, priors), Universe(shining_mass=1e16)
    surface = 0.5 * RELATIONS.sightline.at_lens.critical_surface_density
    count = surface * (1e8**-0.9 - 1e10**-0.9) / 0.9 / ((1e10**0.1 - 1e8**0.1) / 0.1)
    assert np.sum(found.parts(dark)[:2], 1) == pytest.approx(10 * count, rel=0.01)
    field = populations(priors.model, RELATIONS, 1e9, 1)[1].census().number.sum()
    warm = found.parts(replace(dark, half_mode_mass=1e9))[2]
    assert warm.sum() == pytest.approx(10 * field, rel=1e-3)


@pytest.mark.parametrize("scatter", [0.15, 0])
@pytest.mark.parametrize(
    "u", [Universe(), Universe(3e9, 0.03, 0.2, 1.7, 0.85, 0.3, 1.3, 4e10, 0.6, 1, 0)]
)
def test_the_table_gives_what_a_sum_over_that_universe_s_own_haloes_does(u, scatter):
    areas, relations = sensitivity(1e5).detectable(5, True), replace(RELATIONS, scatter=scatter)
    units, expected = HaloPrior(RELATIONS.sightline.at_lens), 0
    both = populations(HaloModel(), relations, u.half_mode_mass, u.subhalo_fraction)
    own, field = (replace(each, per_decade=30).census() for each in both)
    for census, factor, fall, share in (
        (own, u.subhalo_concentration, u.warm_concentration, 1 - u.dense_share),
        (own, 5 * u.subhalo_concentration, 0, u.dense_share),
        (field, u.field_concentration, u.warm_concentration, u.line_of_sight_amplitude),
    ):
        factor *= (1 + 60 * u.half_mode_mass / census.mass) ** (0.17 - fall)
        haloes = replace(census, concentration=census.concentration * factor).haloes()
        number = (
            share * census.number * areas.of(haloes) / (1 + (census.mass / u.shining_mass) ** 2)
        )
        mass = units.mass_per_convergence * haloes.in_lens_plane().mean_convergence(units.aperture)
        expected += number @ np.diff(
            stats.norm.cdf(np.log10(MASS_EDGES / mass.numpy()[:, None]) * 5)
        )
    counts = Counts.of(Reach.of(areas.of, HaloModel(), relations), 0, [], PRIORS)
    found, expected = counts.expected(u), u.completeness * expected
    assert found == pytest.approx(expected, rel=0.04, abs=0.01 * expected.max())


def test_pooling_keeps_every_count_and_parts_lenses_by_their_sensitivity():
    each = [lens(3e4, masses=[2e9]), lens(1e3, masses=[3e8, 1e12]), lens(3.1e4)]
    pooled, u = Counts.pooled((one, 1) for one in each), Universe(1e9, dense_share=0.3)
    assert np.flatnonzero(pooled.found).tolist() == [7, 19, BINS + 11]
    alone = [one.expected(u) for one in each]
    assert pooled.expected(u) == pytest.approx(np.append(alone[1], alone[0] + alone[2]))


def test_narrow_and_distant_integrals_have_their_closed_forms():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(5, 9)) * np.geomspace(0.5, 40, 5)[:, None]
    data = np.outer([0, 1, 2], design @ rng.normal(size=9))

    def logs(x):
        return stats.norm.logpdf(data[:, None] - x @ design.T).sum(-1)

    proposal = Proposal.adapted(logs, 3, 9)
    draws = proposal.draws(4096)
    found = logsumexp(logs(draws) + proposal.log_weights(draws), 1) - math.log(4096)
    expected = stats.multivariate_normal.logpdf(data, cov=np.eye(5) + design @ design.T)
    assert found == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
def test_the_likelihood_is_poisson_s_averaged_over_plain_draws_of_the_priors(average):
    counts, rng = average.times(1000), np.random.default_rng(0)
    counts = replace(counts, found=rng.poisson(counts.expected(Universe(1e9, 0.1, 0.2))))
    found, masses = Likelihood.of(counts), np.array([1e6, 1e8, 1e9, 1e10])
    ends = [getattr(PRIORS, name) for name in NUISANCES]
    drawn = Universe(masses[:, None], *(stats.loguniform(*e).rvs(20_000, rng) for e in ends))
    parts = counts.parts(drawn)

    def averaged(**held):
        means = counts.expected(replace(drawn, **held), parts)
        return logsumexp(stats.poisson.logpmf(counts.found, means).sum(-1), 1)

    at = np.rint(20 * (np.log10(masses) - 6)).astype(int)
    curve = np.log(found.half_mode_mass(found.log_weights()).likelihood[at])
    assert np.ptp(curve) > 1 and np.ptp(curve - averaged()) < 0.25
    for name in ("subhalo_fraction", "dense_share"):
        exact = np.transpose([averaged(**{name: v}) for v in found.values(name)[[5, 25]]])
        assert np.ptp(found.plane(name)[at][:, [5, 25]] - exact) < 0.4


@pytest.mark.parametrize("lenses", [30, 3000])
def test_intervals_cover_as_often_as_they_claim(average, lenses):
    counts = replace(average, priors=PRIORS.model_copy(update=HELD)).times(lenses)
    found, rng, hits = Likelihood.of(counts, power=0), np.random.default_rng(0), []
    truths = Universe.drawn(
        counts.priors, 10 ** rng.uniform(6, 13, 600), rng.normal(size=(600, len(NUISANCES)))
    )
    samples = rng.poisson(counts.expected(truths))
    for logs, truth in zip(found.log_weights(samples), truths.half_mode_mass, strict=True):
        quantile = found.half_mode_mass(logs).quantile
        hits.append([quantile(p) < truth < quantile(1 - p) for p in (0.16, 0.025)])
    assert np.mean(hits, 0) == pytest.approx([0.68, 0.95], abs=0.06)


@pytest.mark.parametrize(
    "truth",
    [
        Universe(completeness=0.5),
        Universe(subhalo_concentration=0.9, field_concentration=0.9),
        Universe(3e9, subhalo_concentration=2.5),
    ],
)
@pytest.mark.slow
def test_a_large_sample_is_not_misled_by_what_is_not_known(average, truth):
    counts = average.times(1e6)
    likely = Likelihood.of(replace(counts, found=counts.expected(truth)), power=0.5)
    found = trials(likely, np.random.default_rng(0))
    low, high = np.transpose([each.at_odds() for each in found])
    assert np.isfinite(high).all()
    assert np.mean((low > truth.half_mode_mass) | (high < truth.half_mode_mass)) <= 0.1


@pytest.mark.slow
def test_misfits_in_the_best_lenses_alone_set_no_false_limit(average):
    counts = average.times(1e4)
    mean = counts.expected(Universe(1e11)) + 4 * counts.false * (np.arange(2 * BINS) >= BINS)
    found = trials(Likelihood.of(replace(counts, found=mean), 0.5), np.random.default_rng(0))
    assert np.mean([each.at_odds()[1] < 1e11 for each in found]) <= 0.1


def test_a_narrow_peak_between_the_knots_is_found_and_explains_its_own_counts():
    held = HELD | {"subhalo_fraction": (0.01, 0.01), "dense_share": (0.1, 0.1)}
    counts = lens(3e4, Limits(**held, false_alarms=(1, 1))).times(1e5)
    found = said(counts, truth := Universe(10**9.25, dense_share=0.1))
    means = counts.expected(replace(truth, half_mode_mass=found["half_mode_mass"]))
    logs = -kl_div(counts.expected(truth), means).sum(1)
    exact = Marginal(found["half_mode_mass"], np.exp(logs)).summary()
    for name in ("low_at_odds", "high_at_odds"):
        assert found[name][0] == pytest.approx(exact[name], rel=0.05)
    assert found["model_probability"] > 0.9


@pytest.mark.slow
def test_each_verdict_says_which_ends_are_the_prior_s(average):
    empty = said(average.times(1e-9), Universe())
    assert all("only reflects the prior" in text for text in empty["verdict"])
    assert empty["upper_limit_95"][0] == pytest.approx(10 ** (6 + 0.95 * 7))
    cold = said(average.times(2e5), Universe())
    assert "an upper limit" in cold["verdict"][0] and "a lower limit" in cold["verdict"][2]
    assert "a lower limit" in said(average.times(1e6), Universe(1e13))["verdict"][0]
    both = said(lens(1e8).times(3e3), Universe(1e9))
    assert "both" in both["verdict"][0] and both["low_at_odds"][0] < 1e9 < both["high_at_odds"][0]
    assert both["lower_limit_95"][2] == relic_mass(np.array(both["upper_limit_95"][0]), "Planck18")
    # With more haloes of any kind, it takes a warmer universe to leave as few.
    index = NUISANCES.index("completeness")
    assert (
        cold["lower_half_limit"][index] < cold["high_at_odds"][0] < cold["upper_half_limit"][index]
    )
    assert 0 < cold["concentration_share"] < 1


@pytest.mark.slow
def test_a_share_of_dense_haloes_is_measured(average):
    held = HELD | {"subhalo_fraction": (0.01, 0.01), "half_mode_mass": (1e6, 1e7)}
    counts = replace(average, priors=PRIORS.model_copy(update=held)).times(1e5)
    found = said(counts, Universe(dense_share=0.2))
    assert 0.1 < found["low_at_odds"][3] < 0.2 < found["high_at_odds"][3] < 0.4


def test_more_false_alarms_than_were_stated_set_no_limit():
    counts = lens(10).times(1000)
    warm = said(counts, Universe(1e13, false_alarms=3))
    assert np.isnan(warm["high_at_odds"][0]) and warm["upper_limit_95"][0] > 1e12


@pytest.mark.parametrize("mass", [3e7, 1e11])
def test_detections_that_no_model_explains_give_no_number(average, mass):
    counts = average.times(3000)
    found = counts.expected(Universe()).round()
    found[mass_bin(mass)] += 25
    refused = intervals(Likelihood.of(replace(counts, found=found)), "Planck18")
    assert all(text.startswith("No model explains") for text in refused["verdict"])
    assert f"{MASS_EDGES[mass_bin(mass)]:.1e} to" in refused["verdict"][0]
    for name in ("median", "upper_limit_95", "high_at_odds", "upper_half_limit"):
        assert np.isnan(refused[name]).all()
    assert refused["prior_high"][0] == 1e13


def test_the_check_passes_the_model_s_own_samples_and_sees_a_lack(average):
    mean, rng = average.times(3000).expected(Universe())[-BINS:], np.random.default_rng(1)
    chances = [checked(rng.poisson(mean), mean).chance for _ in range(60)]
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert not checked(np.round(mean / 5), mean).passed
    # One detection is as unlikely as any at all.
    lone = checked(np.eye(BINS)[9], np.full(BINS, 0.05 / BINS))
    assert lone.chance == pytest.approx(1 - math.exp(-0.05), abs=0.015)


@pytest.mark.parametrize(("rate", "highest"), [(0.05, 0.25), (0.01, 0.05), (1e-6, 0.05)])
def test_a_higher_threshold_is_not_trusted_to_stop_more_misfits(rate, highest):
    assert rate * Limits().settled(rate).false_alarms[1] == pytest.approx(highest)
    assert Limits(false_alarms=(1, 2)).settled(rate).false_alarms == (1, 2)


def test_a_gaussian_s_quantiles_and_odds():
    values = np.geomspace(1e6, 1e13, 141)
    marginal = Marginal(values, stats.norm.pdf(np.log10(values), 9, 0.5))
    assert math.log10(marginal.quantile(0.95)) == pytest.approx(9 + 0.5 * 1.645, abs=0.005)
    width = 0.5 * math.sqrt(2 * math.log(20))
    assert np.log10(marginal.at_odds()) == pytest.approx([9 - width, 9 + width], abs=0.005)


def test_the_relic_s_transfer_function_is_a_half_at_the_half_mode_mass():
    kev, h = relic_mass(np.array(3e8), "Planck18"), 0.6766
    alpha = 0.049 * kev**-1.11 * (0.2607 / 0.25) ** 0.11 * (h / 0.7) ** 1.22 / h
    k = math.pi / (3 * 3e8 / (4 * math.pi * 0.30966 * 2.775e11 * h * h)) ** (1 / 3)
    assert (1 + (alpha * k) ** 2.24) ** (-5 / 1.12) == pytest.approx(0.5, abs=1e-3)
    assert kev == pytest.approx(3.3, rel=0.1)  # as it is usually quoted
