"""Images, noise maps and point-spread functions, as float64 `[y, x]` with row 0 at the bottom."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.files import check_size
from ringfisher.io.settings.instrument import NoiseMap, Plane, Psf

if TYPE_CHECKING:
    from astropy.io.fits import Header

MAX_PSF_SIDE = 512
# Sampled at cell centres, a Gaussian of σ = 0.45 cells is 15 % too narrow, and it worsens fast:
# 1 % at 0.6, 7 % at 0.5, 29 % at 0.4.
MIN_SIGMA_IN_CELLS = 0.6
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def read_plane(plane: Plane) -> np.ndarray:
    """The image `[y, x]` in the file's units. Missing pixels are NaN."""
    return read_plane_and_header(plane)[0]


def read_plane_and_header(plane: Plane) -> tuple[np.ndarray, "Header"]:
    # astropy is slow to load, and most runs have no FITS file.
    from ringfisher.io.readers.fits import find_hdu, open_hdus, physical

    with open_hdus(plane.file) as hdus:
        index = find_hdu(hdus, plane.hdu)
        hdu = hdus[index]
        if not hdu.is_image or len(hdu.shape) < 2 or 0 in hdu.shape:
            raise InputError(
                f"HDU {index} holds no two-dimensional image. Set `hdu` to one that does."
            )
        shape = hdu.shape if math.prod(hdu.shape[:-2]) > 1 else hdu.shape[-2:]
        if len(shape) > 2:
            shape = tuple(n for n in shape if n > 1)
        if len(shape) != 2:
            raise InputError(
                f"HDU {index} is a cube of {dimensions(hdu.shape)}. "
                "Save the one plane that you want as an image."
            )
        check_size(shape[::-1])
        header = hdu.header.copy()
        return physical(hdu.data.reshape(shape), header), header


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape as FITS viewers show it, with x first."""
    return " x ".join(map(str, shape[::-1]))


def read_sigma(noise: NoiseMap) -> np.ndarray:
    """σ `[y, x]` in the data's units; NaN wherever the map is not finite and positive."""
    return as_sigma(read_plane(noise), noise.kind)


def as_sigma(values: np.ndarray, kind: str) -> np.ndarray:
    """σ from a map of sigma, variance or weight (1/σ²); NaN where it is not finite and positive."""
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    return values ** {"sigma": 1.0, "variance": 0.5, "weight": -0.5}[kind]


def read_psf(psf: Psf, pixel_scale: float) -> np.ndarray:
    """A kernel `[y, x]` of unit sum, on cells of `pixel_scale / psf.supersampling` arcsec."""
    if psf.fwhm is not None:
        return _gaussian(psf.fwhm, pixel_scale, psf.supersampling)
    kernel = read_plane(psf)
    if max(kernel.shape) > MAX_PSF_SIDE:
        raise InputError(
            f"{psf.file}: the PSF is {dimensions(kernel.shape)} pixels. "
            f"Crop it about its centre to at most {MAX_PSF_SIDE} a side."
        )
    if missing := np.count_nonzero(~np.isfinite(kernel)):
        raise InputError(
            f"{psf.file}: {missing:,} pixels of the PSF are NaN or infinite. Fill them in."
        )
    if not 0 < kernel.sum() < math.inf:
        raise InputError(
            f"{psf.file}: the PSF sums to {kernel.sum():g}. Give a kernel with a positive sum."
        )
    return kernel / kernel.sum()


def _gaussian(fwhm: float, pixel_scale: float, supersampling: int) -> np.ndarray:
    cell = pixel_scale / supersampling
    sigma = fwhm / FWHM_PER_SIGMA / cell
    described = f"A Gaussian PSF of fwhm {fwhm:g} arcsec, on cells of {cell:g} arcsec,"
    if sigma < MIN_SIGMA_IN_CELLS:
        needed = np.ceil(supersampling * MIN_SIGMA_IN_CELLS / sigma)
        raise InputError(
            f"{described} is too narrow to sample. Raise `supersampling` to {needed:g} or more"
            + ("." if needed <= 16 else "; as 16 is the most, leave so narrow a PSF out.")
        )
    if 5 * sigma > (MAX_PSF_SIDE - 1) // 2:
        raise InputError(
            f"{described} is over {MAX_PSF_SIDE} cells wide. "
            "Check that `fwhm` is in arcsec, or lower `supersampling`."
        )
    reach = math.ceil(5 * sigma)
    profile = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2
