"""The setting `correlation`, and its FITS stamp."""

import json

import numpy as np
import pytest
from astropy.io import fits

from ringfisher import load_config
from ringfisher.errors import InputError
from ringfisher.io.readers.instrument import detector_notes, noise_stamp
from ringfisher.io.readers.observed_files import read_observation
from ringfisher.io.settings.config import Config

STAMP = np.array([[0.04, 0.11, 0.0], [0.08, 0.46, 0.08], [0.0, 0.11, 0.04]])
OBSERVED = """
lenses:
  a:
    einstein_radius: 1
    observation: {image: image.fits, noise: %s, psf: {fwhm: 0.2}, pixel_scale: 0.1}
"""


@pytest.fixture
def load(tmp_path):
    for name, values in {"image": np.eye(5), "noise": np.ones((5, 5)), "stamp": STAMP}.items():
        fits.writeto(tmp_path / f"{name}.fits", values)
    both = [fits.PrimaryHDU(np.ones((4, 4))), fits.ImageHDU(STAMP, name="RHO")]
    fits.HDUList(both).writeto(tmp_path / "both.fits")

    def from_yaml(text):
        (tmp_path / "config.yaml").write_text(text)
        config = load_config(tmp_path / "config.yaml")
        assert Config.model_validate(json.loads(config.model_dump_json())) == config
        return config

    return from_yaml


GIVEN = [
    *((word, [[1]]) for word in ("none", "None", "false", "False", "0")),
    ("stamp.fits", STAMP),
    ("{file: both.fits, hdu: RHO}", STAMP),
    ("0.25", np.array([[1, 4, 1], [4, 16, 4], [1, 4, 1]]) / 36),
]


@pytest.mark.parametrize(("text", "expected"), GIVEN)
def test_each_form_gives_its_stamp_to_simulated_and_observed_lenses(load, text, expected):
    noise = load(f"detector: {{noise: {{sigma: 1, correlation: {text}}}}}").detector.noise
    lens = load(OBSERVED % f"{{file: noise.fits, correlation: {text}}}").lenses["a"]
    for stamp in (noise_stamp(noise), read_observation(lens.observation).correlation):
        np.testing.assert_allclose(stamp, np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize("noise", ["noise.fits", "{file: noise.fits, correlation: auto}"])
def test_an_observed_lens_s_is_left_to_be_measured_by_default(load, noise):
    assert read_observation(load(OBSERVED % noise).lenses["a"].observation).correlation is None


@pytest.mark.parametrize("more", [{}, {"correlation": None}, {"correlation": False}])
def test_a_simulated_lens_s_noise_is_white_by_default(more):
    assert load_config(detector={"noise": {"sigma": 1} | more}).detector.noise.correlation == "none"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"detector: {{noise: {{sigma: 1, correlation: {bad}}}}}", "noise.correlation: give n")
            for bad in ("auto", "true", "0.6", "-0.1", "nan", "[0.46, 0.11]")
        ),
        ("detector: {noise: {sigma: 1, correlation: {hdu: 1}}}", "correlation.file: is required"),
        ("detector: {noise: {map: {file: noise.fits, correlation: 0.2}}}", "beside map"),
        (OBSERVED % "{file: noise.fits, correlation: }", "correlation: is empty; give auto"),
    ],
)
def test_a_setting_that_means_nothing_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        (STAMP[:, :2], "is 2 x 3 pixels.*odd sides"),
        (np.pad(STAMP, 15), "is 33 x 33 pixels.*at most 31"),
        (np.where(STAMP, STAMP, np.nan), "NaN or infinite at 2 pixels"),
        (np.fft.ifftshift(STAMP), "does not peak in its middle"),
        (np.ones((3, 3)), "does not peak in its middle"),
        (np.zeros((1, 1)), "does not peak in its middle"),
        (np.triu(STAMP), "turned by 180°"),
        (1e-4 * STAMP, "divided by σ"),
        (1e4 * STAMP, "divided by σ"),
    ],
)
def test_a_stamp_that_is_no_autocovariance_is_refused_before_any_job(tmp_path, stamp, message):
    fits.writeto(tmp_path / "bad.fits", stamp)
    config = load_config(detector={"noise": {"sigma": 1, "correlation": tmp_path / "bad.fits"}})
    with pytest.raises(InputError, match=f"bad.fits: the correlation stamp.*{message}"):
        detector_notes(config.detector)
