"""From the settings of a simulated lens to its scenes."""

from functools import partial

import numpy as np
import torch

from ringfisher.io.readers.instrument import band_kernel, dirty_beam, mapped_sigma, noise_stamp
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.model.data.noise import PixelNoise, electrons, exposure_noise, white
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.data.psf import Psf
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import Scene, TracedLens


def trace_bands(
    lens: Lens, parametrization: str, annulus: Annulus, detector: Detector, device: torch.device
) -> list[TracedLens]:
    traced = []
    for band in detector.each.values():
        mask = torch.tensor(annulus.mask(band.pixels, band.pixel_scale), device=device)
        pixels = PixelGrid(band.pixel_scale, detector.subsamples, mask)
        traced.append(TracedLens.trace(lens, pixels, Psf(*band_kernel(band)), parametrization))
    return traced


def array_noise(detector: Detector, pixels: PixelGrid) -> PixelNoise | None:
    """Of a simulated interferometer, for a source of unit flux."""
    if not (empty := dirty_beam(detector, [])):
        return None
    assert empty.interferometer
    peak, gain = empty.psf.max(), empty.interferometer.primary_beam.clip(min=1e-9)
    sigma = torch.as_tensor(empty.sigma / peak / gain, device=pixels.mask.device)[pixels.mask]
    return PixelNoise(pixels, sigma / pixels.pixel_scale**2, white(), empty.psf / peak)


def simulated_scene(
    traced: TracedLens,
    picture: np.ndarray,
    grid: SourceGrid,
    truncation: float,
    noise: Noise | PixelNoise | None,
) -> Scene:
    """In units of the source's peak. A `PixelNoise` is that of `array_noise`."""
    pixels, flux = traced.detector, float(picture.mean()) * grid.width**2
    scene = partial(Scene, traced, grid, picture, truncation)
    if isinstance(noise, PixelNoise):
        return scene(PixelNoise(pixels, flux * noise.sigma, white(), noise.beam))
    sigma = stated_sigma(noise, pixels.mask.cpu().numpy())
    known = PixelNoise(pixels, traced.rays.theta.new_tensor(sigma), noise_stamp(noise))
    return scene(known, shot_noise(noise, pixels.pixel_scale, flux))


def stated_sigma(noise: Noise | None, mask: np.ndarray) -> np.ndarray:
    """σ [pixel] for the pixels of `mask` [y, x]."""
    if noise and noise.map:
        return mapped_sigma(noise.map, mask)
    return np.full(int(mask.sum()), (noise and noise.sigma) or 1.0)


def shot_noise(noise: Noise | None, pixel_scale: float, flux: float) -> partial[np.ndarray] | None:
    """An exposure's σ for any image. `flux` is the unlensed source's, in peak · arcsec²."""
    if noise is None or noise.exposure_time is None:
        return None
    gain = electrons(noise, noise.source_magnitude) * pixel_scale**2 / flux
    return partial(exposure_noise, noise, pixel_scale=pixel_scale, gain=gain)
