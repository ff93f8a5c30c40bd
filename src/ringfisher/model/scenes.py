"""From settings to a scene: a traced lens, with its source on a grid and its noise."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Detector, Noise
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.model.lens.detector import PixelGrid
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.lens.mass_model import MassModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.source.resampling import resample


def macro_model(lens: MacroParameters, macro: Macro, device: torch.device) -> MacroModel:
    return MacroModel.from_polar(dict(lens), macro.multipoles, macro.parametrization, device)


def trace_annulus(
    model: MassModel, annulus: Annulus, detector: Detector, psf: tuple[np.ndarray, int]
) -> TracedLens:
    """`psf` is a kernel [y, x] and its cells along a pixel's side."""
    scale, (kernel, supersampling) = detector.pixel_scale, psf
    mask = torch.tensor(annulus.mask(detector.pixels, scale), device=model.fiducial.device)
    pixels = PixelGrid(scale, detector.subsamples, mask)
    return TracedLens.trace(model, pixels, model.fiducial.new_tensor(kernel), supersampling)


def known_scene(
    lens: TracedLens,
    picture: np.ndarray,
    grid: SourceGrid,
    truncation: float,
    sigma: Tensor,
    correlation: np.ndarray,
) -> Scene:
    """For a noise σ [pixel] that does not depend on the image, and its stamp [y, x]."""
    source = torch.as_tensor(resample(picture, grid.size), device=lens.psf.device)
    return Scene(lens, grid, source, truncation, lambda _: sigma, correlation=correlation)


def simulated_scene(
    lens: TracedLens,
    picture: np.ndarray,
    grid: SourceGrid,
    truncation: float,
    noise: Noise | None,
    mapped: np.ndarray | None,
    correlation: np.ndarray,
) -> Scene:
    """`mapped` is σ [pixel] from `noise.map`, if there is one, and `correlation` the stamp."""
    uniform = np.full(int(lens.detector.mask.sum()), noise.sigma or 1.0 if noise else 1.0)
    sigma = lens.psf.new_tensor(uniform if mapped is None else mapped)
    scene = known_scene(lens, picture, grid, truncation, sigma, correlation)
    if noise is None or noise.exposure_time is None:
        return scene
    flux, scale = float(picture.mean()) * grid.width**2, lens.detector.pixel_scale
    return replace(scene, noise=lambda image: exposure_noise(noise, image, scale, flux))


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
    """An observed lens, ready to be treated as a simulated one. In units of its source's peak."""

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

    def traced(self, macro: Macro) -> tuple[MacroModel, TracedLens]:
        values, device = dict(self.macro), self.psf.device
        model = MacroModel.from_polar(values, macro.multipoles, macro.parametrization, device)
        return model, TracedLens.trace(model, self.detector, self.psf, self.supersampling)

    def annulus(self, m_max: int | None, n_max: int | None) -> Annulus:
        return Annulus(r_in=self.radii[0], r_out=self.radii[1], m_max=m_max, n_max=n_max)

    def scene(self, lens: TracedLens, resolution: int, truncation: float) -> Scene:
        grid = replace(self.grid, size=resolution)
        scene = known_scene(lens, self.picture, grid, truncation, self.sigma, self.correlation)
        # A prior charges heavily for moving a noisy source, which would show any distant halo.
        return replace(scene, extra_columns=self.light, free_position=True)
