"""A COOLEST file's pixel scale and PSF."""

import math

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.grids import cell_sides, edges, read_grid
from ringfisher.io.readers.pixel_scale import differ, image_scale
from ringfisher.io.readers.planes import Layer
from ringfisher.io.readers.psf import FWHM_PER_SIGMA, file_kernel, gaussian
from ringfisher.io.settings.instrument import MAX_SUPERSAMPLING

# Sampling misstates the width of such a Gaussian by about 0.1 %.
GAUSSIAN_SIGMA_IN_CELLS = 0.7


def read_pixel_scale(root: Node, image: Layer, notes: list[str]) -> float:
    """Arcsec."""
    grid, stated = root["observation"]["pixels"], root["instrument"]["pixel_size"]
    sides = cell_sides(grid, image.values.shape)
    scale = stated.positive() if stated or not sides.all() else float(sides[0])
    if any(side and differ(side, scale) for side in sides):
        raise grid.error(
            f"has pixels of {sides[0]:.4g} by {sides[1]:.4g} arcsec, not squares of {scale:.4g}. "
            "Make its field_of_view, the outer pixel edges, agree with instrument.pixel_size."
        )
    image_scale(image, scale, f"the pixel size in {root.file.name}", notes)
    first, last = edges(grid).T
    if (abs(first + last) > 0.01 * scale).any() or (first > last).any():
        notes.append(
            f"{image.label}: its field of view is off centre or reversed; as in COOLEST's own "
            "code, the image is centred on (0, 0) with x to the right and y upwards"
        )
    return scale


def read_kernel(psf: Node, pixel_scale: float, notes: list[str]) -> tuple[np.ndarray, int]:
    """The kernel `[y, x]` of unit sum, and its supersampling."""
    kind = psf["type"].text()
    if kind == "PixelatedPSF":
        layer = read_grid(psf["pixels"], "psf")
        factor = _supersampling(psf["pixels"], layer.values.shape, pixel_scale)
        by = f"its field_of_view in {psf.file.name}"
        return file_kernel(layer, pixel_scale, factor, notes, by)
    if kind != "GaussianPSF":
        raise psf.error(f"is {kind}, which is not supported. Give a PixelatedPSF or GaussianPSF.")
    # Both widths are in pixels; std_dev is from early versions of the standard.
    sigma = psf["std_dev"].positive() if psf["std_dev"] else psf["fwhm"].positive() / FWHM_PER_SIGMA
    factor = math.ceil(min(GAUSSIAN_SIGMA_IN_CELLS / sigma, MAX_SUPERSAMPLING))
    fwhm = sigma * FWHM_PER_SIGMA * pixel_scale
    notes.append(psf.note(f"a Gaussian PSF of FWHM {fwhm / pixel_scale:.4g} pixels"))
    try:
        return gaussian(fwhm, pixel_scale / factor), factor
    except InputError:
        raise psf.error(
            f"has a FWHM of {fwhm / pixel_scale:g} pixels, too narrow or too wide to sample. "
            "Check that it is given in pixels."
        ) from None


def _supersampling(grid: Node, shape: tuple[int, ...], pixel_scale: float) -> int:
    sides = cell_sides(grid, shape)
    for factor in range(1, MAX_SUPERSAMPLING + 1):
        if not any(differ(side, pixel_scale / factor) for side in sides):
            return factor
    raise grid.error(
        f"has cells of {sides[0]:.4g} by {sides[1]:.4g} arcsec, which is not the pixel size, "
        f"{pixel_scale:.4g}, divided by 1 to {MAX_SUPERSAMPLING}. Set its field_of_view to the "
        "kernel's outer edges, or resample the PSF."
    )
