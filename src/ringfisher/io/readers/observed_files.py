"""An observed lens from its FITS files: image, noise map, PSF and mask."""

from dataclasses import replace

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.alignment import filter_notes, pointing, require_same_band
from ringfisher.io.readers.correlation import read_correlation
from ringfisher.io.readers.derived_noise import derived_noise
from ringfisher.io.readers.noise_map import check_scatter, noise_kind
from ringfisher.io.readers.observation import Observation, usable_pixels
from ringfisher.io.readers.pixel_scale import image_scale
from ringfisher.io.readers.planes import Layer, read_layer
from ringfisher.io.readers.psf import file_kernel, read_psf
from ringfisher.io.readers.roles import companion
from ringfisher.io.settings.instrument import Mask, ObservedNoise, Psf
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
    included = _included(files.mask) if files.mask else None
    if given_map := _noise(files.noise, data):
        noise, kind = given_map, noise_kind(given_map, files.noise.kind, notes)
    else:
        noise, kind = derived_noise(data, included, notes), "sigma"
    image, sigma, usable = usable_pixels(data, noise, kind, included, notes)
    if files.noise.kind is None and given_map:
        check_scatter(np.where(usable, image, np.nan), noise, kind)
    psf, given = _kernel(files.psf, data, scale, notes), files.noise.correlation
    stamp = None if given == "auto" else read_correlation(given, notes)
    found = Observation(image, sigma, usable, scale, *psf, notes, correlation=stamp)
    found = replace(found, derived_noise=not given_map)
    return replace(found, pointing=pointing(data, scale), sky_frame=data.text("CTYPE1")[:4])


def _noise(given: ObservedNoise, image: Layer) -> Layer | None:
    """The map that is named, or else the one that lies beside the image in its file."""
    if given.file:
        return read_layer(given.file, given.hdu, "noise")
    hdu = _beside(image, "noise") if given.hdu is None else given.hdu
    if hdu is None and given.kind:
        raise InputError(f"{image.file} has no noise map. Give its `file`, or leave `kind` out.")
    return None if hdu is None else read_layer(image.file, hdu, "noise")


def _beside(image: Layer, use: str) -> str | None:
    return companion(image.text("EXTNAME").upper() or "PRIMARY", image.siblings, use)


def _kernel(
    psf: Psf | None, image: Layer, scale: float, notes: list[str]
) -> tuple[np.ndarray, int]:
    if psf is None:
        if not (hdu := _beside(image, "psf")):
            raise InputError(f"{image.origin} has no PSF beside it in its file. Give `psf`.")
        psf = Psf.model_validate({"file": image.file, "hdu": hdu})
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
