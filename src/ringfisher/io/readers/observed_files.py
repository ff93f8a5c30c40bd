"""An observed lens from separate FITS files: image, noise map, PSF and mask."""

from dataclasses import replace

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.alignment import filter_notes, pointing, require_same_band
from ringfisher.io.readers.correlation import read_correlation
from ringfisher.io.readers.noise_map import check_scatter, noise_kind
from ringfisher.io.readers.observation import Observation, usable_pixels
from ringfisher.io.readers.pixel_scale import image_scale
from ringfisher.io.readers.planes import Layer, read_layer
from ringfisher.io.readers.psf import file_kernel, read_psf
from ringfisher.io.settings.instrument import Mask, Psf
from ringfisher.io.settings.lenses import ObservationFiles


def read_observation(files: ObservationFiles) -> Observation:
    """The data alone: there is no model, and the lens galaxy's light is taken to be present."""
    notes: list[str] = []
    data = read_layer(files.image.file, files.image.hdu, "image")
    scale = image_scale(data, files.pixel_scale, "`pixel_scale`", notes)
    if scale is None:
        raise InputError(
            f"{data.origin} has no WCS to give the size of a pixel. Set `pixel_scale` in arcsec."
        )
    noise = read_layer(files.noise.file, files.noise.hdu, "noise")
    kind = noise_kind(noise, files.noise.kind, notes)
    included = _included(files.mask) if files.mask else None
    image, sigma, usable = usable_pixels(data, noise, kind, included, notes)
    if files.noise.kind is None:
        check_scatter(np.where(usable, image, np.nan), noise, kind)
    psf, given = _kernel(files.psf, data, scale, notes), files.noise.correlation
    stamp = None if given == "auto" else read_correlation(given, notes)
    found = Observation(image, sigma, usable, scale, *psf, notes, correlation=stamp)
    return replace(found, pointing=pointing(data, scale), sky_frame=data.text("CTYPE1")[:4])


def _kernel(psf: Psf, image: Layer, scale: float, notes: list[str]) -> tuple[np.ndarray, int]:
    if psf.file is None:
        return read_psf(psf, scale, notes)
    layer = read_layer(psf.file, psf.hdu, "psf")
    if np.array_equal(layer.values, image.values):
        raise InputError(
            f"{layer.origin}: the PSF is the image itself. "
            "Give the file, or the `hdu`, that holds the PSF."
        )
    require_same_band(image, layer)
    notes += filter_notes(image, layer)
    return file_kernel(layer, scale, psf.supersampling, notes)


def _included(mask: Mask) -> Layer:
    layer = read_layer(mask.file, mask.hdu, "mask")
    kept = (layer.values != 0) if mask.nonzero == "include" else (layer.values == 0)
    part = f"{layer.part} (`nonzero: {mask.nonzero}`)"
    return replace(layer, values=kept & ~np.isnan(layer.values), part=part)
