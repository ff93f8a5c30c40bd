"""The search's statistic and its fields, against dense algebra and simulated scores."""

import math

import numpy as np
import pytest
import torch

from ringfisher.analysis.search.hiding import needed
from ringfisher.fisher.projector import Projector
from ringfisher.fit.roughness import standing_in
from ringfisher.model.light.unlensed import Blob
from ringfisher.model.mass.field import AMPLITUDES, BEST_SEEN, Modes
from tests.analysis.searched import LENS, brightest

pytestmark = pytest.mark.xdist_group("search")


def test_the_field_that_stands_in_for_a_halo_peaks_at_it_about_either_lens(lumpy):
    """The two are first-order expansions about different lenses."""
    without, lumpy_fit = lumpy[0].fit, lumpy[0].candidates(np.inf)[1]
    instead = standing_in(lumpy_fit.smooth, without.fields, without.cost - lumpy_fit.cost)
    theta = without.theta.mean(1)
    for fields in (instead, without.fields):
        kappa, error = fields.convergence(theta, 0)
        assert math.dist(theta[(kappa / error).argmax()], lumpy_fit.lens.haloes[0].place) < 0.25


@pytest.mark.parametrize("factor", [1, 10, 100])
def test_the_field_never_draws_a_halo_better_than_the_halo_does(lumpy, factor):
    """However strong it is, the field pays for its modes."""
    first, found = lumpy
    fit, rise = found.last.fit, factor * 400.0
    instead = standing_in(fit.smooth, first.fit.fields, rise)
    assert 0.7 * rise < instead.gain < rise + fit.fields.gain - found.threshold**2


@pytest.mark.parametrize("amplitude", [1e-4, 0.02])
def test_a_halo_of_the_needed_significance_just_reaches_the_threshold(amplitude):
    """In a dense Gaussian model of 40 modes, and one more direction that no mode has."""
    rng, information = np.random.default_rng(0), np.append(np.geomspace(1, 1e5, 40), 0)
    data = rng.standard_normal(41) * np.sqrt(1 + amplitude**2 * information) * 0.9
    halo = rng.standard_normal(41) * np.sqrt(information + 300)
    variance = 1 + AMPLITUDES[:, None] ** 2 * information
    cost = (data**2 / variance + np.log(variance)).sum(1)
    own, root = variance[cost.argmin()], np.sqrt(information[:-1])
    mass = Modes(None, information[:-1], root * data[:-1], AMPLITUDES[cost.argmin()])
    predicted, shared = np.sum(halo**2 / own), root * (halo / own)[:-1]
    (found,) = needed(mass, predicted[None], shared[None], 5)
    halo *= found / np.sqrt(predicted)
    # The mean over both signs, in which the data's own share cancels.
    rises = [((data + s * halo) ** 2 / variance + np.log(variance)).sum(1) for s in (-1, 1)]
    assert found > 5.2 and np.mean(rises, 0).min() - cost.min() == pytest.approx(25)


def test_a_halo_lowers_the_field_that_stood_in_for_it(lumpy):
    first, found = lumpy
    assert found.last.fit.fields.mass.amplitude < 0.5 * first.fit.fields.mass.amplitude


def test_a_halo_s_mass_yields_to_the_fields_linearly(lumpy):
    """Their scores are made those of a field that draws half of the halo."""
    fit = lumpy[1].last.fit.lean()
    mass, count = fit.lens.slices[-1].start + 2, len(fit.lens.parameters)
    width, covariance = fit.lens.each("width")[mass], fit.projector.spread @ fit.projector.spread.T
    scores = torch.zeros_like(fit._scores)
    scores[count:, 0] = (
        -0.5 / width * covariance[mass, count:] / covariance[mass, count:].norm() ** 2
    )
    vars(fit)["_scores"] = scores
    assert math.exp(fit.best_lens.values[mass] - fit.lens.values[mass]) == pytest.approx(0.5)
    error = width * math.sqrt(covariance[mass, mass])
    assert 0.5 * math.sqrt(fit.covariance[mass, mass]) == pytest.approx(error)


def test_light_s_information_is_that_of_a_fit_that_has_it_free(lumpy):
    dark, blob = lumpy[0].fit, Blob(brightest(LENS), 0.1 * LENS.arcs.max())
    lit = dark.with_light([[blob]])
    vars(lit)["projector"] = Projector(lit.solver, dark.projector.columns, flat=False)
    information, _ = dark.light_equations(0, blob)
    volumes = [float(each.projector.log_determinant()) for each in (lit, dark)]
    expected = float(torch.logdet(information + torch.eye(2)))
    assert expected > 1 and volumes[0] - volumes[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("factor", [1, 3])
def test_the_scatter_is_the_scores_variance_beyond_the_field_s(factor):
    information, rng = np.geomspace(1, 1e5, BEST_SEEN), np.random.default_rng(0)
    spread = np.sqrt(factor * information * (1 + 0.02**2 * information))
    draws = (Modes(None, information, rng.normal(0, spread), 0.02) for _ in range(200))
    assert np.median([each.scatter for each in draws]) == pytest.approx(factor, rel=0.06)
