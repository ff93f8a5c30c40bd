"""The start of a fit with a user's own lens."""

import math

import caustics
import numpy as np
import pytest

from ringfisher.fit.fitting import _matched
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass.caustics_lens import CausticsLens
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model
from tests.fit.test_evidence import Problem
from tests.small_lens import CPU, assert_close, noise


def sie(q, phi=0.0):
    own = caustics.SIE(caustics.FlatLambdaCDM(), x0=0.0, y0=0.0, q=q, phi=phi, Rein=0.75)
    return Lens([CausticsLens.of(own, CPU).with_priors()])


@pytest.mark.parametrize("q", [1.0, 0.9, 0.7])
@pytest.mark.parametrize("phi", [0.3, 1.4, math.pi / 2, 2.9])
def test_any_start_is_turned_onto_the_lens_that_was_found(q, phi):
    stated = {"x0": 0, "y0": 0, "einstein_radius": 0.8, "t": 1, "q": 0.7, "phi": phi}
    found = _matched(sie(q), Problem().fit.moved(macro_model(stated, Macro(multipoles=()))))
    assert found.named["q"] == pytest.approx(0.7, abs=2e-3)
    assert math.remainder(found.named["phi"] - phi, math.pi) == pytest.approx(0, abs=2e-3)
    assert abs(found.named["phi"]) <= math.pi / 2 + 1e-9 and abs(found.each("offset")).max() < 2


def test_an_angle_s_prior_is_the_same_half_a_turn_on():
    lens = sie(0.7)
    once, again = (lens.with_values(phi=0.4 + turn).penalty for turn in (0, math.pi))
    assert once > 0 and again == pytest.approx(once, rel=1e-5)


def test_a_lens_at_its_bound_has_a_prior_and_derivatives():
    lens, theta = sie(1.0), noise(20, 2)
    assert np.isfinite(lens.each("width")).all() and lens.is_physical
    roundest = lens.with_values(q=lens.parameters[2].high)
    assert_close(-roundest.shifts(theta), roundest.derivatives(theta), 1e-3)
