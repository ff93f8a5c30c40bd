"""A fit whose fields yield, against dense algebra, finite differences and the linear gain."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ringfisher.fit.rough import RoughFit
from ringfisher.model.light.unlensed import Blob
from ringfisher.model.mass.field import BEST_SEEN, Modes
from tests.analysis.searched import LENS, brightest

pytestmark = pytest.mark.xdist_group("search")


@pytest.fixture
def rough(lumpy):
    """The halo that it lacks makes its fields strong."""
    return lumpy[0].rough


def test_its_cost_is_that_of_a_gaussian_with_the_modes_in_its_covariance(rough):
    (band,), (own,) = rough.smooth.evidence, rough.changes
    afresh = replace(band, likelihood=replace(band.likelihood))
    x = own.columns * own.columns.new_tensor(rough.widths)
    left = afresh.likelihood.pull - afresh.mapping.seen @ afresh.amplitudes
    score = (left @ x).numpy() + rough.widths * rough.volume_score.numpy()
    explained = score @ np.linalg.solve(np.eye(len(score)) + (x.T @ (afresh @ x)).numpy(), score)
    volume = np.log1p(np.linalg.eigvals(rough.information * rough.widths**2).real).sum()
    expected = float(afresh.cost) + rough.lens.penalty - explained + volume
    assert explained > 20 and rough.cost == pytest.approx(expected, abs=1e-3)


def test_its_data_are_whole_again_without_the_fields(rough, lumpy):
    ours, theirs = (f.evidence[0].likelihood.frame for f in (rough.smooth, lumpy[0].fit))
    assert (abs(rough.evidence[0].likelihood.frame.image - theirs.image) > theirs.sigma).any()
    assert (abs(ours.image - theirs.image) < 1e-6 * theirs.sigma).all()


def test_its_gradient_is_the_slope_of_its_cost(rough):
    lens, rng = rough.lens, np.random.default_rng(0)
    fit = rough.moved(lens := lens.at(lens.values + 0.01 * lens.each("width")))
    for step in 1e-4 * rng.standard_normal((3, len(lens.values))):
        ends = [fit.moved(lens.at(lens.values + s * step * lens.each("width"))) for s in (-1, 1)]
        assert (ends[0].cost - ends[1].cost) / 4 == pytest.approx(fit.gradient @ step, rel=0.02)


def test_it_gains_about_what_the_fields_gain_to_first_order(lumpy):
    first = lumpy[0]
    plain, gain = first.fit.smooth, first.rough.found.gain
    step = plain.gradient @ np.linalg.solve(plain.curvature(), plain.gradient)
    assert gain > 20 and plain.cost - first.rough.cost == pytest.approx(gain + step, rel=0.3)


def test_a_halo_lowers_the_field_that_stood_in_for_it(lumpy):
    first, found = lumpy
    assert found.last.rough.amplitudes[0] < 0.5 * first.rough.amplitudes[0]


def test_light_s_equations_are_those_of_a_fit_that_has_it_free(smooth):
    fit, blob = smooth.fit.smooth, Blob(brightest(LENS), 0.1 * LENS.arcs.max())
    dark = RoughFit.about(fit, smooth.fit.fields)
    lit = dark.with_light([[blob]])
    information, _ = dark.light_equations(0, blob)
    volume = [float(f.projector.log_determinant()) for f in (lit, dark)]
    expected = float(torch.logdet(information + torch.eye(2)))
    assert expected > 1 and volume[0] - volume[1] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("factor", [1, 3])
def test_the_scatter_is_the_scores_variance_beyond_the_field_s(factor):
    information, rng = np.geomspace(1, 1e5, BEST_SEEN), np.random.default_rng(0)
    spread = np.sqrt(factor * information * (1 + 0.02**2 * information))
    draws = (Modes(None, information, rng.normal(0, spread), 0.02) for _ in range(200))
    assert np.median([each.scatter for each in draws]) == pytest.approx(factor, rel=0.06)
