"""A simulated detector's PSF and noise map, from their settings."""

import math

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.observed_files import check_psf_scale
from ringfisher.io.readers.planes import MIN_SIGMA_IN_CELLS, read_psf, read_sigma
from ringfisher.io.settings.instrument import Noise, NoiseMap, Psf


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


def pixel_noise(
    noise: Noise | None, mask: np.ndarray, image: np.ndarray, pixel_scale: float, flux: float
) -> np.ndarray:
    """σ [pixel] in units of the source's peak, as `image` [pixel] is.

    `flux` is the unlensed source's, in peak · arcsec². For an exposure, the variance in electrons
    is that of the arcs, the sky and the reads; the lens galaxy's own light is not in it.
    """
    if noise is None or noise.sigma is not None:
        return np.full_like(image, noise.sigma if noise else 1.0)
    if noise.map is not None:
        return mapped_sigma(noise.map, mask)
    exposure = noise.model_dump()

    def electrons(magnitude: str) -> float:
        return exposure["exposure_time"] * 10 ** (
            0.4 * (exposure["zero_point"] - exposure[magnitude])
        )

    gain = electrons("source_magnitude") * pixel_scale**2 / flux
    background = electrons("sky") * pixel_scale**2 + noise.exposures * exposure["read_noise"] ** 2
    return np.sqrt(gain * image.clip(min=0) + background) / gain
