"""The telescopes' presets, against published depths, real images and their own exposures."""

from pathlib import Path

import numpy as np
import pytest
import torch

import ringfisher
from ringfisher.io.readers.instrument import noise_stamp, psf_kernel
from ringfisher.io.settings.instrument import Psf
from ringfisher.model.data.noise import whitening
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.response.simulated import shot_noise
from tests.small_lens import optics

PRESETS = Path(__file__).parents[2] / "workflow" / "configs"


def blank_sky_noise(name):
    """σ of the flux in 1 arcsec² of blank sky, in units of AB magnitude 0."""
    detector = ringfisher.load_config(PRESETS / f"{name}.yaml").detector
    # For a source of unit flux, σ is a surface brightness in units of that source per arcsec².
    sigma = shot_noise(detector.noise, detector.pixel_scale, 1)(np.zeros(1))
    sigma *= noise_stamp(detector.noise).sum() ** 0.5
    return sigma.item() * detector.pixel_scale * 10 ** (-0.4 * detector.noise.source_magnitude)


# The apertures of HST and JWST are those of STScI's sensitivity tables. The share of a point
# source's light within each is that of a real image's PSF.
@pytest.mark.parametrize(
    ("name", "sigmas", "radius", "share", "published"),
    [
        # 27.2, in an aperture that is not stated: Koekemoer et al., arXiv:astro-ph/0703095.
        ("hst_acs", 5, 0.2, 0.87, (26.9, 27.5)),
        # The range over the four filters: Casey et al., arXiv:2211.07865.
        ("jwst_nircam", 5, 0.16, 0.73, (27.5, 28.2)),
        # 25.6 for the aperture's own flux, with two short exposures more: arXiv:2503.15303.
        ("euclid_vis", 10, 0.65, 1, (25.4, 25.8)),
    ],
)
def test_the_depth_is_the_published_one(name, sigmas, radius, share, published):
    depth = -2.5 * np.log10(sigmas * blank_sky_noise(name) * np.sqrt(np.pi) * radius / share)
    assert published[0] < depth < published[1]


# σ is a pixel's share of the noise of a large sum, which resampling does not change.
@pytest.mark.parametrize(
    ("name", "sigma", "zero_point", "pixel_scale"),
    [
        ("hst_acs", 0.0103, 25.95, 0.05),  # SLACS J0946+1006, in electrons/s
        ("jwst_nircam", 0.0094, 26.58, 0.06),  # the COSMOS-Web ring, in MJy/sr
        ("euclid_vis", 0.0039, 24.6, 0.1),  # a cut-out of the first quick release
    ],
)
def test_the_noise_is_that_of_a_real_image(name, sigma, zero_point, pixel_scale):
    real = sigma / pixel_scale * 10 ** (-0.4 * zero_point)
    # The zodiacal light differs twofold between ordinary fields, and the noise by a quarter.
    assert blank_sky_noise(name) / real == pytest.approx(1, abs=0.25)


def point_source_chi2(fwhm, pixel_scale, stamp):
    """Of a point of fixed flux under unit σ, averaged over its place within a pixel."""
    kernel, factor = psf_kernel(Psf(fwhm=fwhm, supersampling=5), pixel_scale)
    pixels = PixelGrid(pixel_scale, 1, torch.ones(15, 15, dtype=torch.bool))
    cells, blur = optics(pixels, kernel, factor)
    middle = cells.points()[cells.mask].abs().amax(1) < pixel_scale / 2
    instrument = whitening(pixels.mask, torch.ones(15 * 15).double(), stamp) @ blur.to_dense()
    return instrument[:, middle].square().sum(0).mean().item()


@pytest.mark.parametrize(
    ("name", "published_fwhm"), [("hst_acs", 0.09), ("jwst_nircam", 0.092), ("euclid_vis", 0.16)]
)
def test_resampling_adds_no_information_to_that_of_the_exposures(name, published_fwhm):
    detector = ringfisher.load_config(PRESETS / f"{name}.yaml").detector
    scale, stamp = detector.pixel_scale, noise_stamp(detector.noise)
    exposed = point_source_chi2(published_fwhm, scale, np.ones((1, 1)))
    assert 0.95 < point_source_chi2(detector.psf.fwhm, scale, stamp) / exposed <= 1
    # It would, were the noise smoothed and not the signal.
    assert point_source_chi2(published_fwhm, scale, stamp) / exposed > 1.25
