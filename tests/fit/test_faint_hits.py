"""Hits in an image's residuals, where resampling has smoothed both them and the noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import convolve2d, correlate2d

from ringfisher.fit.faint_hits import SHAPES, faint_hits
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf
from tests.fit.test_cosmic_rays import SIDE, WIDTHS, star

SHARING = np.outer([0.2, 1, 0.2], [0.2, 1, 0.2]) / 1.08
DARK = np.zeros((SIDE, SIDE))


def left(fwhm, light, overstated=1.0):
    """With noise of unit r.m.s., for which the map gives `overstated`."""
    noise = convolve2d(np.random.default_rng(0).standard_normal((SIDE + 2,) * 2), SHARING, "valid")
    stamp = correlate2d(SHARING, SHARING) / overstated**2
    frame = Frame.blank(SIDE, 0.1, Psf(star(fwhm, side=15)), stamp)
    return replace(frame, image=light + noise, sigma=overstated * frame.sigma)


@pytest.mark.parametrize("overstated", [1, 4])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_hit_on_an_arc_is_masked_whatever_the_map_s_scale(shape, overstated):
    hit = np.zeros((SIDE, SIDE), bool)
    hit[12 : 12 + shape[0], 25 : 25 + shape[1]] = True
    assert (faint_hits(left(3.0, 12 * hit, overstated), DARK + 15) == hit).all()


@WIDTHS
@pytest.mark.parametrize("peak", [0, 6, 30, 1e3])
@pytest.mark.parametrize("place", [(0, 0), (0.5, 0), (0.5, 0.5), (0.25, -0.3)], ids=str)
def test_noise_and_stars_are_left(fwhm, peak, place):
    assert not faint_hits(left(fwhm, peak * star(fwhm, *place) / star(fwhm).max()), DARK).any()


@WIDTHS
def test_what_a_psf_that_is_too_broad_leaves_of_a_bright_knot_is_no_hit(fwhm):
    drawn = 1e4 * star(fwhm)
    assert not faint_hits(left(fwhm, 1e4 * star(0.9 * fwhm) - drawn), drawn).any()
