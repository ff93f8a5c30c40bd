"""A point-spread function as a kernel `[y, x]` of unit sum, centred on the middle of its array."""

import math

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.planes import Layer, dimensions, read_layer
from ringfisher.io.readers.psf_centre import centred
from ringfisher.io.readers.psf_sampling import supersampling_of
from ringfisher.io.settings.instrument import MAX_SUPERSAMPLING, Psf

MAX_PSF_SIDE = 512
# Sampled at cell centres, a Gaussian of σ = 0.45 cells is 15 % too narrow, and it worsens fast:
# 1 % at 0.6, 7 % at 0.5, 29 % at 0.4.
MIN_SIGMA_IN_CELLS = 0.6
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def read_psf(psf: Psf, pixel_scale: float, notes: list[str]) -> tuple[np.ndarray, int]:
    """The kernel, and its cells along the side of a pixel of `pixel_scale` arcsec."""
    if psf.file:
        layer = read_layer(psf.file, psf.hdu, "psf")
        return file_kernel(layer, pixel_scale, psf.supersampling, notes)
    assert psf.fwhm
    # Sampled finely enough to have its stated width, with a margin for rounding.
    needed = 1.00003 * MIN_SIGMA_IN_CELLS * FWHM_PER_SIGMA * pixel_scale / psf.fwhm
    factor = max(psf.supersampling or 1, math.ceil(min(needed, MAX_SUPERSAMPLING)))
    notes.append(f"PSF: a Gaussian of FWHM {psf.fwhm:g} arcsec, with supersampling {factor}")
    return gaussian(psf.fwhm, pixel_scale / factor), factor


def file_kernel(
    layer: Layer,
    pixel_scale: float,
    given: int | None,
    notes: list[str],
    by: str = "`supersampling`",
) -> tuple[np.ndarray, int]:
    """`read_psf` for a file, whose supersampling may be `given` `by` the settings."""
    kernel = layer.values
    if max(kernel.shape) > MAX_PSF_SIDE:
        raise InputError(
            f"{layer.origin}: the PSF is {dimensions(kernel.shape)} pixels. "
            f"Crop it about its centre to at most {MAX_PSF_SIDE} a side."
        )
    if missing := np.count_nonzero(~np.isfinite(kernel)):
        raise InputError(
            f"{layer.origin}: {missing:,} pixels of the PSF are NaN or infinite. Fill them in."
        )
    if not 0 < kernel.sum() < math.inf:
        raise InputError(
            f"{layer.origin}: the PSF sums to {kernel.sum():g}. Give a kernel with a positive sum."
        )
    factor, why = supersampling_of(layer, pixel_scale, given, by)
    notes.append(
        f"{layer.label}: a PSF of {dimensions(kernel.shape)} cells, "
        f"with supersampling {factor} by {why}"
    )
    return centred(layer, notes) / kernel.sum(), factor


def gaussian(fwhm: float, cell: float) -> np.ndarray:
    """The kernel on cells of side `cell`. Both are in arcsec."""
    sigma = fwhm / FWHM_PER_SIGMA / cell
    described = f"A Gaussian PSF of fwhm {fwhm:g} arcsec, on cells of {cell:g} arcsec,"
    if sigma < MIN_SIGMA_IN_CELLS:
        raise InputError(
            f"{described} is too narrow to sample. "
            "Check that `fwhm` is in arcsec, or leave so narrow a PSF out."
        )
    if 5 * sigma > (MAX_PSF_SIDE - 1) // 2:
        raise InputError(
            f"{described} is over {MAX_PSF_SIDE} cells wide. "
            "Check that `fwhm` is in arcsec, or lower `supersampling`."
        )
    reach = math.ceil(5 * sigma)
    profile = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2
