"""Images that come without a noise map, or with it in their own file."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import convolve, gaussian_filter

import ringfisher
from ringfisher.errors import InputError
from ringfisher.io.readers.observed_lens import load_observed

Y, X = np.indices((120, 120)) - 59.5
R = np.hypot(X, 1.2 * Y)
# In electrons: a galaxy and a ring, on a sky whose variance is 100.
LIGHT = gaussian_filter(2e4 * np.exp(-3 * (R / 6) ** 0.5) + 400 * np.exp(-((R - 25) ** 2) / 9), 1.2)
SKY = 100.0
PSF = np.outer([1.0, 4, 1], [1, 4, 1])


def load(folder, image, more=(), **keys):
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI")]
    hdus += [fits.ImageHDU(values, name=name) for name, values in dict(more, PSF=PSF).items()]
    fits.HDUList(hdus).writeto(folder / "a.fits", overwrite=True)
    lens = {"observation": {"image": folder / "a.fits", "pixel_scale": 0.05} | keys}
    return load_observed(ringfisher.load_config(lenses={"a": lens}).lenses["a"]).data


def counted(seed):
    return np.random.default_rng(seed).poisson(SKY + LIGHT) - SKY


@pytest.mark.parametrize("trouble", ["none", "units", "cosmic rays", "padding", "resampling"])
def test_the_map_is_that_of_the_counts(tmp_path, trouble):
    """Each image's ratio scatters by 0.04."""
    ratios = [derived_over_true(tmp_path, trouble, seed) for seed in range(6)]
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.15)


def derived_over_true(tmp_path, trouble, seed):
    """On the sky, and where the shot noise rules."""
    image, expected, kept = counted(seed), np.sqrt(SKY + LIGHT), np.ones_like(R, dtype=bool)
    if trouble == "units":
        image, expected = 7 + 1e-9 * image, 1e-9 * expected
    elif trouble == "cosmic rays":
        image += 3000 * (np.random.default_rng(seed + 9).random(R.shape) < 0.003)
    elif trouble == "padding":
        kept = X < 30
        image *= kept
    elif trouble == "resampling":  # which leaves the noise of a large sum as it was
        image = convolve(image, np.outer([1, 14, 1], [1, 14, 1]) / 256)
    data = load(tmp_path, image)
    assert data.derived_noise and "one is derived from the image" in " ".join(data.notes)
    np.testing.assert_array_equal(data.usable, kept)
    regions = LIGHT < 0.2 * SKY, LIGHT > 2 * SKY
    return [np.median((data.sigma / expected)[where & kept]) for where in regions]


def test_an_image_without_shot_noise_gets_a_flat_map(tmp_path):
    image = LIGHT + 10 * np.random.default_rng(0).normal(size=R.shape)
    assert np.median(load(tmp_path, image).sigma[LIGHT > 2 * SKY]) == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("NOISE_MAP", 1), ("VAR", 2)])
def test_a_map_in_the_image_s_own_file_is_used(tmp_path, name, power):
    sigma = np.sqrt(SKY + LIGHT)
    data = load(tmp_path, counted(0), {name: sigma**power})
    assert not data.derived_noise
    np.testing.assert_allclose(data.sigma, sigma)
    whole = ringfisher.load_config(
        lenses={"a": {"bands": {"file": tmp_path / "a.fits", "pixel_scale": 0.05}}}
    )
    np.testing.assert_array_equal(load_observed(whole.lenses["a"]).data.sigma, data.sigma)


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (np.ones_like(R), {}, "too few pixels with noise"),
        (counted(0)[:15, :15], {}, "too few pixels with noise"),
        (counted(0), {"noise": {"kind": "weight"}}, "has no noise map. Give its `file`"),
    ],
)
def test_what_gives_no_map_is_refused(tmp_path, image, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, image, **keys)


def test_a_psf_is_never_guessed(tmp_path):
    fits.writeto(tmp_path / "a.fits", counted(0))
    lens = {"observation": {"image": tmp_path / "a.fits", "pixel_scale": 0.05}}
    with pytest.raises(InputError, match="has no PSF beside it"):
        load_observed(ringfisher.load_config(lenses={"a": lens}).lenses["a"])
