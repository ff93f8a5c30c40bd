"""Telling the lens's light from the arcs, before they have a model."""

import numpy as np
import pytest

from ringfisher.fit.start.foreground import likely_centres, separate
from ringfisher.io.readers.psf import gaussian
from ringfisher.model import mock
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.galaxy import first_shape
from tests.small_lens import CPU


@pytest.mark.parametrize("families", [slice(None), slice(0)], ids=["galaxy", "no galaxy"])
@pytest.mark.parametrize("peak", [0, 10, 1e4], ids=["no arcs", "faint", "filling the frame"])
def test_arcs_of_any_extent_are_told_from_the_rest(peak, families):
    blank = Frame.blank(16, 0.2, Psf(gaussian(0.45, 0.2)), white())
    radius = blank.distance(np.zeros(2))
    ring = peak * np.exp(-0.5 * ((radius - 1.2) / 0.3) ** 2)
    frame = mock.observed(blank, ring, np.ones_like, np.random.default_rng(0))
    found = separate(frame, first_shape(np.zeros(2))[families], CPU)
    assert np.isfinite(found.arcs).all() and np.isfinite(found.weights).all()
    if peak:
        assert np.average(radius, weights=found.weights) == pytest.approx(1.2, abs=0.2)


@pytest.mark.parametrize("place", [(0.0, 0.0), (1.3, 0.4), (-3.0, 2.0)], ids=str)
def test_the_galaxy_is_found_though_an_arc_s_knot_lies_nearer_to_the_middle(place):
    blank = Frame.blank(100, 0.1, Psf(gaussian(0.2, 0.1)), white())
    radius, knot = blank.distance(place), blank.distance(0.2 * np.array(place) + [0.4, 0])
    light = 300 / (1 + radius / 0.3) + 60 * np.exp(-0.5 * (knot / 0.1) ** 2)
    frame = mock.observed(blank, light, np.ones_like, np.random.default_rng(0))
    np.testing.assert_allclose(likely_centres(frame, np.zeros(2))[0], place, atol=0.16)
