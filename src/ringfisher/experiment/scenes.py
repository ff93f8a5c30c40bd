"""A traced lens with its source on a grid, and its noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.experiment.instrument import pixel_noise
from ringfisher.lens.cosmology import kpc_per_arcsec
from ringfisher.response.kernels import SourceGrid
from ringfisher.response.scene import Scene, TracedLens
from ringfisher.settings.instrument import Noise
from ringfisher.source.resampling import resample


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
