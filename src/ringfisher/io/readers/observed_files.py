"""An observed lens from separate FITS files: image, noise map, PSF and mask."""

from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.observation import Layer, Observation, usable_pixels
from ringfisher.io.readers.pixel_scale import differ, keyword_scale, wcs_scale
from ringfisher.io.readers.planes import read_plane, read_plane_and_header, read_psf
from ringfisher.io.settings.instrument import Mask, Psf
from ringfisher.io.settings.lenses import ObservationFiles


def read_observation(files: ObservationFiles) -> Observation:
    """The data alone: there is no model, and the lens galaxy's light is taken to be present."""
    data, header = read_plane_and_header(files.image)
    path = files.image.file
    scale = _pixel_scale(files.pixel_scale, wcs_scale(header, path), path)
    notes = [f"pixels of {scale:g} arcsec" + ("" if files.pixel_scale else ", from the WCS")]
    image, sigma, usable = usable_pixels(
        Layer(data, str(path)),
        Layer(read_plane(files.noise), str(files.noise.file)),
        files.noise.kind,
        _included(files.mask) if files.mask else None,
        notes,
    )
    check_psf_scale(files.psf, scale)
    psf = read_psf(files.psf, scale)
    return Observation(image, sigma, usable, scale, psf, files.psf.supersampling, notes)


def check_psf_scale(psf: Psf, pixel_scale: float) -> None:
    """Refuse a kernel whose header states cells other than `pixel_scale / supersampling`."""
    if psf.file is None:
        return
    header = read_plane_and_header(psf)[1]
    cell = keyword_scale(header) or wcs_scale(header, psf.file)
    if cell is None or not differ(cell, pixel_scale / psf.supersampling):
        return
    factor = max(1, round(pixel_scale / cell))
    whole = not differ(cell, pixel_scale / factor)
    fix = f"Set `supersampling` to {factor}" if whole else "Resample the PSF to that size"
    raise InputError(
        f"{psf.file}: its header gives pixels of {cell:.4g} arcsec, but `supersampling` "
        f"{psf.supersampling} means {pixel_scale / psf.supersampling:.4g}. {fix}, or correct "
        "the header."
    )


def _pixel_scale(setting: float | None, from_wcs: float | None, path: Path) -> float:
    if setting and from_wcs and differ(setting, from_wcs):
        raise InputError(
            f"{path}: its WCS gives pixels of {from_wcs:.4g} arcsec, but `pixel_scale` is "
            f"{setting:g}. Remove the setting, or correct the header."
        )
    if scale := setting or from_wcs:
        return scale
    raise InputError(f"{path} has no WCS to give the size of a pixel. Set `pixel_scale` in arcsec.")


def _included(mask: Mask) -> Layer:
    values = read_plane(mask)
    kept = (values != 0) if mask.nonzero == "include" else (values == 0)
    return Layer(kept & ~np.isnan(values), f"{mask.file} (`nonzero: {mask.nonzero}`)")
