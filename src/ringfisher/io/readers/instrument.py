"""A simulated detector's PSF and noise, from their settings."""

from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.correlation import read_correlation
from ringfisher.io.readers.noise_map import as_sigma, noise_kind
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.pixel_scale import settle_scale, wcs_scales
from ringfisher.io.readers.planes import read_layer
from ringfisher.io.readers.psf import read_psf
from ringfisher.io.readers.units import power_of_brightness
from ringfisher.io.settings.instrument import Band, Detector, Noise, NoiseMap, Psf

# It widens a plain pixel to the variance of a dirty image's, which is 1/8 and not 1/12.
DIRTY_PIXEL = np.outer(*[np.array([1, 46, 1]) / 48] * 2)


def detector_notes(detector: Detector) -> list[str]:
    """What is made of the PSF and the noise, a line each. A map of other pixels is refused."""
    notes: list[str] = []
    dirty_beam(detector, notes)
    for name, band in detector.each.items():
        notes += [f"{name}: {note}" if name else note for note in _band_notes(band)]
    return notes


def array_files(detector: Detector) -> list[Path]:
    """Those that the settings do not name."""
    if not detector.visibilities:
        return []
    from ringfisher.io.readers.visibilities.reader import side_files

    return side_files(detector.visibilities)


def dirty_beam(detector: Detector, notes: list[str]) -> Observation | None:
    """An array's view of an empty sky, as `read_array` gives it."""
    if not detector.visibilities:
        return None
    from ringfisher.io.readers.visibilities.dirty import read_array  # astropy is slow to load

    return read_array(
        detector.visibilities, detector.pixel_scale, np.zeros((detector.pixels,) * 2), notes
    )


def _band_notes(detector: Band) -> list[str]:
    notes: list[str] = []
    if detector.psf:
        read_psf(detector.psf, detector.pixel_scale, notes)
    if noise := detector.noise and detector.noise.map:
        layer = read_layer(noise.file, noise.hdu, "noise")
        noise_kind(layer, noise.kind, notes)
        settle_scale(layer, wcs_scales(layer), detector.pixel_scale, "detector.pixel_scale")
    if detector.noise:
        read_correlation(detector.noise.correlation, notes)
    return notes


def psf_kernel(psf: Psf | None, pixel_scale: float) -> tuple[np.ndarray, int]:
    """The kernel [y, x], and its cells along a pixel's side."""
    return read_psf(psf, pixel_scale, []) if psf else (np.ones((1, 1)), 1)


def band_kernel(band: Band) -> tuple[np.ndarray, int]:
    """As `psf_kernel`. An array's beam counts as a part of its noise instead."""
    if isinstance(band, Detector) and band.visibilities:
        return DIRTY_PIXEL, 1
    return psf_kernel(band.psf, band.pixel_scale)


def noise_stamp(noise: Noise | None) -> np.ndarray:
    """ρ [y, x], which is [[1]] for white noise."""
    return read_correlation(noise.correlation if noise else "none", [])


def mapped_sigma(noise: NoiseMap, mask: np.ndarray) -> np.ndarray:
    """σ [pixel] for the pixels of `mask` [y, x]."""
    layer = read_layer(noise.file, noise.hdu, "noise")
    sigma = as_sigma(layer.values, noise_kind(layer, noise.kind, []))
    if power_of_brightness(layer.text("BUNIT")):
        raise InputError(
            f"{layer.origin} has BUNIT {layer.text('BUNIT')}, but a simulated detector's noise is "
            "in units of the source's peak brightness. Convert it to those, and remove BUNIT."
        )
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
