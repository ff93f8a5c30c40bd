"""From settings to a scene: a traced lens, with its source on a grid and its noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.io.readers.instrument import pixel_noise, psf_kernel
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.instrument import Noise, Psf
from ringfisher.io.settings.lenses import Macro, MacroParameters
from ringfisher.model.lens.cosmology import kpc_per_arcsec
from ringfisher.model.lens.detector import PixelGrid
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.lens.mass_model import MassModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.source.resampling import resample


def simulated_scene(
    lens: TracedLens,
    picture: np.ndarray,
    resolution: int,
    truncation: float,
    noise: Noise | None,
    fov_kpc: float,
    cosmology: str,
    source_redshift: float,
) -> Scene:
    grid = SourceGrid(resolution, fov_kpc / kpc_per_arcsec(cosmology, source_redshift))
    source = torch.as_tensor(resample(picture, resolution), device=lens.psf.device)
    mask, flux = lens.detector.mask.cpu().numpy(), float(picture.mean()) * grid.width**2

    def sigma(image: Tensor) -> Tensor:
        values = pixel_noise(noise, mask, image.cpu().numpy(), lens.detector.pixel_scale, flux)
        return image.new_tensor(values)

    return Scene(lens, grid, source, truncation, sigma)


def observed_scene(
    lens: TracedLens, observed: Mapping[str, Any], resolution: int, truncation: float
) -> Scene:
    """`observed` is the content of the lens's `observation` chunk."""
    grid = SourceGrid(resolution, observed["grid.width"], tuple(observed["grid.centre"]))
    source, sigma, light = (
        torch.as_tensor(array, device=lens.psf.device)
        for array in (
            resample(observed["picture"], resolution),
            observed["sigma"],
            observed["light_columns"],
        )
    )
    # A prior charges heavily for moving a noisy source, which would make any distant halo visible.
    return Scene(lens, grid, source, truncation, lambda _: sigma, light, free_position=True)


def macro_model(lens: MacroParameters, macro: Macro, device: torch.device) -> MacroModel:
    return MacroModel.from_polar(dict(lens), macro.multipoles, macro.parametrization, device)


def trace_annulus(
    model: MassModel,
    pixels: int,
    pixel_scale: float,
    subsamples: int,
    psf: Psf | None,
    radii: tuple[float, float],
) -> TracedLens:
    mask = Annulus(r_in=radii[0], r_out=radii[1]).mask(pixels, pixel_scale)
    detector = PixelGrid(pixel_scale, subsamples, torch.tensor(mask, device=model.fiducial.device))
    kernel, supersampling = psf_kernel(psf, pixel_scale)
    return TracedLens.trace(model, detector, model.fiducial.new_tensor(kernel), supersampling)
