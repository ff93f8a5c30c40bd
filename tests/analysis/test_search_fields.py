"""The search's statistic and its fields, against dense algebra and simulated scores."""

import numpy as np
import pytest
import torch

from ringfisher.analysis.search.refit import Refit
from ringfisher.fisher.projector import Projector
from ringfisher.fit.roughness import with_fields_like
from ringfisher.model.light.unlensed import Blob
from ringfisher.model.mass.field import BEST_SEEN, Modes
from tests.analysis.searched import LENS, brightest

pytestmark = pytest.mark.xdist_group("search")


def test_a_refit_s_cost_has_the_fields_integrated_out_and_the_halo_at_its_best(lumpy):
    """Its halo is put in the wrong place, so that the fields have much to do."""
    first, found = lumpy
    best = found.last.fit.smooth
    x0 = best.lens.haloes[0].values[0]
    smooth = best.moved(best.lens.with_values(halo_1_x0=x0 + 0.1))
    fit = with_fields_like(smooth, first.fit.fields)
    columns, scores = fit.projector.columns, fit._scores[:, 0].numpy()
    curvature = (columns.T @ (fit.solver @ columns)).numpy() + np.eye(len(scores))
    index = np.arange(len(scores))
    of_the_lens = index < smooth.projector.columns.shape[1]
    held = ~np.isin(index, index[fit.lens.slices[-1]])

    def explained(free):
        return scores[free] @ np.linalg.solve(curvature[np.ix_(free, free)], scores[free])

    def volume(free):
        return np.linalg.slogdet(curvature[np.ix_(free, free)])[1]

    gain = explained(index) - explained(of_the_lens) - volume(held) + volume(held & of_the_lens)
    expected = fit.cost - fit.lens.parts[-1].penalty - gain
    assert fit.fields.mass.amplitude > 1e-3 and gain < fit.fields.gain - 0.1
    assert Refit.of(fit).cost == pytest.approx(expected, abs=1e-3)


def test_a_halo_lowers_the_field_that_stood_in_for_it(lumpy):
    first, found = lumpy
    assert found.last.fit.fields.mass.amplitude < 0.5 * first.fit.fields.mass.amplitude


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
