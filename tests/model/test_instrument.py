import numpy as np
import pytest
import torch
from astropy.cosmology import Planck18
from astropy.io import fits
from scipy.signal import fftconvolve

import ringfisher
from benchmarks import mock_lens
from ringfisher.io.readers.instrument import psf_kernel
from ringfisher.io.settings.instrument import Noise, Psf
from ringfisher.model.response.simulated import shot_noise
from tests.small_lens import annulus_pixels, galaxy, optics

SMALL = {"pixel_scale": 0.2, "pixels": 22, "subsamples": 2}
MODES = {"m_max": 4, "n_max": 2}


def small_case(**detector):
    config = ringfisher.load_config(detector=SMALL | detector, annulus=MODES, device="cpu")
    return ringfisher.Case(config, resolution=32, source=mock_lens.source_brightness(32, 0.9))


@pytest.mark.parametrize("supersampling", [1, 3])
def test_the_image_through_an_asymmetric_psf_is_lenstronomy_s(tmp_path, supersampling):
    psf = mock_lens.asymmetric_psf(7 * supersampling, 0.1 / supersampling)
    fits.writeto(tmp_path / "psf.fits", 3 * psf)
    config = ringfisher.load_config(
        detector={
            "pixel_scale": 0.1,
            "pixels": 40,
            "kernel_truncation": 4,
            "psf": {"file": tmp_path / "psf.fits", "supersampling": supersampling},
        },
        # Narrow, so that much of the light comes in from outside the mask.
        annulus={"r_in": 0.9, "r_out": 1.15},
        source={"fov_kpc": 1.2 * Planck18.kpc_proper_per_arcmin(1).value / 60},
    )
    source = mock_lens.source_brightness(192, 1.2) * 0.1**2
    image = ringfisher.Case(config, lens=mock_lens.TRUTH, resolution=192, source=source).image
    expected = mock_lens.render(40, 0.1, psf, supersampling, lens_light=False)
    assert np.nanmax(abs(image - expected)) < 0.005 * expected.max()


@pytest.mark.parametrize("fwhm", [0.3, 0.1, 0.04])
def test_a_gaussian_psf_has_its_stated_width_however_coarse_the_pixels(fwhm):
    kernel, cells = psf_kernel(Psf(fwhm=fwhm), 0.1)
    x = (np.arange(len(kernel)) - (len(kernel) - 1) / 2) * 0.1 / cells
    assert 2.3548 * np.sqrt(kernel.sum(0) @ x**2) == pytest.approx(fwhm, rel=0.015)


def test_an_exposure_s_noise_is_that_of_its_electrons():
    noise = Noise(
        exposure_time=1000, zero_point=25, sky=22.5, read_noise=3, exposures=4, source_magnitude=20
    )
    # 1e5 electrons over 0.5 peak·arcsec² is 2,000 in a 0.1″ pixel at the peak; the sky gives 100.
    sigma = shot_noise(noise, 0.1, 0.5)(np.array([0.0, 1.0]))
    np.testing.assert_allclose(2000 * sigma, np.sqrt([100 + 36, 2000 + 100 + 36]))


def test_a_noise_map_weights_each_pixel_and_real_noise_cuts_kernels_at_four_sigma(tmp_path):
    sigma = np.exp(np.random.default_rng(0).normal(size=(22, 22)))
    fits.writeto(tmp_path / "weight.fits", sigma**-2)
    noisy = small_case(noise={"map": {"file": tmp_path / "weight.fits", "kind": "weight"}})
    change = small_case(kernel_truncation=4).response_to(lambda x, y: (x * y, y))
    np.testing.assert_allclose(noisy.response_to(lambda x, y: (x * y, y)), change, atol=1e-10)
    fisher = noisy.transfer(1, perturbations=change).fisher
    assert fisher.item() == pytest.approx(np.nansum((change / sigma) ** 2), rel=1e-12)


@pytest.mark.parametrize(
    ("sigma", "message"), [(np.ones((22, 20)), "20 x 22"), (np.eye(22), "zero, negative or NaN")]
)
def test_an_unusable_noise_map_is_refused(tmp_path, sigma, message):
    fits.writeto(tmp_path / "sigma.fits", sigma)
    with pytest.raises(ringfisher.RingfisherError, match=f"sigma.fits.*{message}"):
        small_case(noise={"map": tmp_path / "sigma.fits"})


def test_the_coarse_wings_of_a_wide_supersampled_psf_change_the_image_little():
    y, x = np.indices((91, 91)) - 45
    psf = (1 + ((x - 1) ** 2 + y**2) / 9) ** -1.5
    psf /= psf.sum()
    cells, blur = optics(pixels := annulus_pixels(12, 0.3, 3), psf, 3)
    sky = galaxy(*(cells.points().numpy().transpose(2, 0, 1) / 3))
    expected = fftconvolve(sky, psf, "valid").reshape(12, 3, 12, 3).mean((1, 3))
    image = blur @ torch.tensor(sky)[cells.mask]
    # Sharing over three cells adds a variance of 4/3 cells² to the light in the wings alone.
    wings = 1 - psf[25:66, 25:66].sum()
    bound = wings * 2 / 3 * sum(abs(np.diff(sky, 2, axis)).max() for axis in (0, 1))
    assert abs(image.numpy() - expected[pixels.mask]).max() < min(bound, 0.005 * expected.max())
    assert len(blur.values()) < 0.4 * 93**2 * len(image)
