"""A simulated detector's PSF and noise map, from their settings."""

import math

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.observed_files import check_psf_scale
from ringfisher.io.readers.planes import MIN_SIGMA_IN_CELLS, read_psf, read_sigma
from ringfisher.io.settings.instrument import NoiseMap, Psf


def psf_kernel(psf: Psf | None, pixel_scale: float) -> tuple[np.ndarray, int]:
    """The kernel [y, x], and its cells along a pixel's side."""
    if psf is None:
        return np.ones((1, 1)), 1
    if psf.fwhm:  # sampled finely enough to have its stated width
        needed = math.ceil(MIN_SIGMA_IN_CELLS * pixel_scale * 2.3549 / psf.fwhm)
        psf = psf.model_copy(update={"supersampling": min(16, max(psf.supersampling, needed))})
    check_psf_scale(psf, pixel_scale)
    return read_psf(psf, pixel_scale), psf.supersampling


def mapped_sigma(noise: NoiseMap, mask: np.ndarray) -> np.ndarray:
    """σ [pixel] for the pixels of `mask` [y, x]."""
    sigma = read_sigma(noise)
    if sigma.shape != mask.shape:
        raise InputError(
            f"{noise.file} is {sigma.shape[1]} x {sigma.shape[0]} pixels, and the detector is "
            f"{len(mask)} x {len(mask)}. Crop the map, or set detector.pixels to match."
        )
    if bad := int((~(sigma[mask] > 0)).sum()):
        raise InputError(
            f"{noise.file} is zero, negative or NaN at {bad} pixels of the annulus. "
            "Give them a noise; a very large one leaves them out."
        )
    return sigma[mask]
