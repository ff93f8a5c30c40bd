"""What is sharper than the PSF is masked, and nothing that came through it is."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

from ringfisher.fit.cosmic_rays import blanks, cosmic_rays
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf

SIDE = 41
WIDTHS = pytest.mark.parametrize("fwhm", [1.3, 2.0, 4.0])  # in pixels


def star(fwhm, x=0.0, y=0.0, side=SIDE):
    """A Gaussian of unit flux, integrated over the pixels."""
    edges = np.arange(side + 1) - side / 2
    return np.outer(*(np.diff(erf((edges - at) / fwhm * 1.665)) / 2 for at in (y, x)))


def seen(fwhm, sky):
    frame = Frame.blank(SIDE, 0.1, Psf(star(fwhm, side=15)), white())
    sigma = np.sqrt(1 + sky / 30)
    noise = sigma * np.random.default_rng(0).standard_normal(sky.shape)
    return replace(frame, image=sky + noise, sigma=sigma)


@WIDTHS
@pytest.mark.parametrize("flux", [30, 1e3, 1e6])
@pytest.mark.parametrize("place", [(0, 0), (0.5, 0), (0.5, 0.5), (0.3, 0.4)], ids=str)
def test_a_star_is_never_masked(fwhm, flux, place):
    assert not cosmic_rays(seen(fwhm, flux * star(fwhm, *place))).any()


@WIDTHS
@pytest.mark.parametrize("step", [(0, 0), (0, 1), (1, 0), (1, 1), (1, -1)], ids=str)
def test_a_hot_pixel_or_a_track_in_any_direction_is_masked_whole(fwhm, step):
    frame, hit = seen(fwhm, 3e3 * star(12)), np.zeros((SIDE, SIDE), bool)
    hit[*(10 + np.outer(step, range(5)))] = True
    found = cosmic_rays(replace(frame, image=frame.image + 100 * hit))
    assert found[hit].all() and found.sum() <= hit.sum() + 2


def test_the_rim_of_a_masked_star_is_no_cosmic_ray():
    frame = seen(2.0, 1e4 * star(2.0))
    usable = frame.distance() > 0.15
    assert not cosmic_rays(replace(frame, image=frame.image * usable, usable=usable)).any()


@pytest.mark.parametrize("fill", [0, -0.7, -99])
def test_holes_in_bright_light_are_blanks_and_nothing_else_is(fill):
    frame, saturated = seen(2.0, 3e4 * star(8)), np.zeros((SIDE, SIDE), bool)
    saturated[19:23, 18:21] = True
    image = np.where(saturated, fill, frame.image)
    image[:3], image[35, 35] = 0, 0
    assert (blanks(replace(frame, image=image)) == saturated).all()
    assert not blanks(frame).any()
    assert not blanks(replace(frame, image=np.round(1e4 * star(8)))).any()  # counts, with no sky
    ring = frame.blur(1e3 * (abs(frame.distance() - 0.5) < 0.06))
    assert not blanks(seen(2.0, ring.clip(min=0))).any()


def test_a_sky_that_is_full_of_hot_pixels_is_no_blank():
    frame = seen(2.0, 0 * star(2.0))
    hot = np.random.default_rng(1).random(frame.image.shape) < 0.05
    assert not blanks(replace(frame, image=frame.image + 200 * hot)).any()
