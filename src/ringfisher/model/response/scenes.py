"""From settings to a scene: a traced lens, with its source on a grid and its noise."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.io.readers.instrument import (
    band_kernel,
    dirty_beam,
    mapped_sigma,
    noise_stamp,
)
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.model.data.noise import PixelNoise, white
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.lens import MassModel
from ringfisher.model.mass.macro import MacroModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import Scene, TracedLens


def macro_model(lens: MacroParameters, macro: Macro, device: torch.device) -> MacroModel:
    return MacroModel.from_polar(dict(lens), macro.multipoles, macro.parametrization, device)


@dataclass(frozen=True)
class ArrayNoise:
    """A simulated interferometer, in units of the unlensed source's flux."""

    beam: np.ndarray  # [y, x] with a peak of 1
    sigma: np.ndarray  # [y, x] of a point source's flux, with the primary beam

    @classmethod
    def of(cls, detector: Detector) -> "ArrayNoise | None":
        if not (empty := dirty_beam(detector, [])):
            return None
        assert empty.interferometer
        peak, gain = empty.psf.max(), empty.interferometer.primary_beam.clip(min=1e-9)
        return cls(empty.psf / peak, empty.sigma / peak / gain)


def trace_bands(model: MassModel, annulus: Annulus, detector: Detector) -> list[TracedLens]:
    traced = []
    for band in detector.each.values():
        scale, (kernel, supersampling) = band.pixel_scale, band_kernel(band)
        mask = torch.tensor(annulus.mask(band.pixels, scale), device=model.fiducial.device)
        pixels, psf = PixelGrid(scale, detector.subsamples, mask), model.fiducial.new_tensor(kernel)
        traced.append(TracedLens.trace(model, pixels, psf, supersampling))
    return traced


def known_scene(
    lens: TracedLens, picture: np.ndarray, grid: SourceGrid, truncation: float, noise: PixelNoise
) -> Scene:
    """For a `noise` that does not depend on the image."""
    source = torch.as_tensor(resample(picture, grid.size), device=lens.psf.device)
    scene = Scene(lens, grid, source, truncation, lambda _: noise.sigma)
    return replace(scene, correlation=noise.correlation, beam=noise.beam)


def simulated_scene(
    lens: TracedLens,
    picture: np.ndarray,
    grid: SourceGrid,
    truncation: float,
    noise: Noise | ArrayNoise | None,
) -> Scene:
    mask, scale = lens.detector.mask.cpu().numpy(), lens.detector.pixel_scale
    flux = float(picture.mean()) * grid.width**2

    def scene(sigma: np.ndarray, stamp: np.ndarray, beam: np.ndarray | None = None) -> Scene:
        known = PixelNoise(lens.detector, lens.psf.new_tensor(sigma), stamp, beam)
        return known_scene(lens, picture, grid, truncation, known)

    if isinstance(noise, ArrayNoise):
        return scene(noise.sigma[mask] * flux / scale**2, white(), noise.beam)
    uniform = np.full(int(mask.sum()), noise.sigma or 1.0 if noise else 1.0)
    plain = scene(
        mapped_sigma(noise.map, mask) if noise and noise.map else uniform, noise_stamp(noise)
    )
    if noise is None or noise.exposure_time is None:
        return plain
    return replace(plain, noise=lambda image: exposure_noise(noise, image, scale, flux))


def exposure_noise(noise: Noise, image: Tensor, pixel_scale: float, flux: float) -> Tensor:
    """σ [pixel] in units of the source's peak, as `image` [pixel] is.

    `flux` is the unlensed source's, in peak · arcsec². The variance in electrons is that of the
    arcs, the sky and the reads; the lens galaxy's own light is not in it.
    """
    exposure = noise.model_dump()

    def electrons(magnitude: str) -> float:
        return exposure["exposure_time"] * 10 ** (
            0.4 * (exposure["zero_point"] - exposure[magnitude])
        )

    gain = electrons("source_magnitude") * pixel_scale**2 / flux
    background = electrons("sky") * pixel_scale**2 + noise.exposures * exposure["read_noise"] ** 2
    return torch.sqrt(gain * image.clamp(min=0) + background) / gain


@dataclass(frozen=True)
class FittedLens:
    """One band of an observed lens, as a simulated one has it. In units of its source's peak."""

    detector: PixelGrid
    psf: Tensor  # [y, x]
    supersampling: int
    macro: list[tuple[str, float]]  # as `MacroModel.from_polar` takes them
    radii: tuple[float, float]  # arcsec
    grid: SourceGrid
    picture: np.ndarray  # [y, x]
    arcs: Tensor  # [pixel] the data less the lens's light
    sigma: Tensor  # [pixel]
    light: Tensor  # [pixel, n] the components of the lens's light
    correlation: np.ndarray  # [y, x] the noise's stamp ρ
    beam: np.ndarray | None = None  # an interferometer's, as `PixelNoise` has it

    def traced(self, macro: Macro) -> tuple[MacroModel, TracedLens]:
        values, device = dict(self.macro), self.psf.device
        model = MacroModel.from_polar(values, macro.multipoles, macro.parametrization, device)
        return model, TracedLens.trace(model, self.detector, self.psf, self.supersampling)

    def annulus(self, m_max: int | None, n_max: int | None) -> Annulus:
        return Annulus(r_in=self.radii[0], r_out=self.radii[1], m_max=m_max, n_max=n_max)

    def scene(self, lens: TracedLens, resolution: int, truncation: float) -> Scene:
        grid = replace(self.grid, size=resolution)
        noise = PixelNoise(self.detector, self.sigma, self.correlation, self.beam)
        scene = known_scene(lens, self.picture, grid, truncation, noise)
        # A prior charges heavily for moving a noisy source, which would show any distant halo.
        return replace(scene, extra_columns=self.light, free_position=True)
