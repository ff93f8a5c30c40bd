import numpy as np
import pytest

from ringfisher.model.light.builtin import barred_spiral
from ringfisher.model.light.picture import prepare


@pytest.fixture(scope="module")
def galaxy():
    return barred_spiral(1024)


def binned(picture, side):
    factor = len(picture) // side
    return picture.reshape(side, factor, side, factor).mean(axis=(1, 3))


def polar(side):
    y, x = (np.indices((side, side)) + 0.5) * 2 / side - 1
    return np.hypot(x, y), np.arctan2(y, x)


def test_any_size_is_non_negative_and_repeatable():
    picture = barred_spiral(75)
    assert picture.shape == (75, 75)
    assert picture.dtype == np.float64
    assert picture.min() >= 0
    np.testing.assert_array_equal(picture, barred_spiral(75))


def test_a_larger_size_is_the_same_galaxy(galaxy):
    finer = barred_spiral(2048)
    assert finer.max() == pytest.approx(galaxy.max())
    small, large = binned(galaxy, 256), binned(finer, 256)
    assert np.linalg.norm(large - small) < 0.03 * np.linalg.norm(small)


@pytest.mark.parametrize("side", [64, 128, 256, 512, 1024])
def test_every_octave_holds_structure_that_a_smooth_profile_would_not(galaxy, side):
    # Fourth differences all but vanish on anything smooth at the scale of the pixel.
    picture = binned(galaxy, side)
    assert np.diff(picture, 4).std() > 0.1 * picture.std()


def test_it_fills_the_frame_and_loses_little_to_preparation(galaxy):
    source, _ = prepare(galaxy, crop=True, sky=None, clip=True, taper=0.1)
    radius, _ = polar(len(source))
    assert 0.4 < source[radius < 0.45].sum() / source.sum() < 0.6
    assert source.sum() * galaxy.max() > 0.98 * galaxy.sum()


@pytest.mark.parametrize("at", [0.15, 0.5], ids=["bar", "arms"])
def test_the_strongest_azimuthal_harmonic_is_two(galaxy, at):
    radius, azimuth = polar(256)
    ring = abs(radius - at) < 0.04
    harmonics = np.exp(1j * np.outer(np.arange(1, 7), azimuth[ring])) @ binned(galaxy, 256)[ring]
    assert 1 + abs(harmonics).argmax() == 2
