"""Tracing a simulated lens."""

import torch

from ringfisher.experiment.instrument import psf_kernel
from ringfisher.lens.detector import PixelGrid
from ringfisher.lens.macro import MacroModel
from ringfisher.lens.mass_model import MassModel
from ringfisher.response.scene import TracedLens
from ringfisher.settings.geometry import Annulus
from ringfisher.settings.instrument import Psf
from ringfisher.settings.lenses import Macro, MacroParameters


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
