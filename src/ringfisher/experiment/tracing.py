"""Tracing a simulated lens."""

import torch

from ringfisher.experiment.linearization import TracedLens
from ringfisher.inputs.config import Annulus, Macro
from ringfisher.inputs.lenses import MacroParameters
from ringfisher.lens.detector import PixelGrid
from ringfisher.lens.macro import MacroModel
from ringfisher.lens.mass_model import MassModel


def macro_model(lens: MacroParameters, macro: Macro, device: torch.device) -> MacroModel:
    return MacroModel.from_polar(dict(lens), macro.multipoles, macro.parametrization, device)


def trace_annulus(
    model: MassModel, pixels: int, pixel_scale: float, subsamples: int, radii: tuple[float, float]
) -> TracedLens:
    mask = Annulus(r_in=radii[0], r_out=radii[1]).mask(pixels, pixel_scale)
    detector = PixelGrid(pixel_scale, subsamples, torch.tensor(mask, device=model.fiducial.device))
    return TracedLens.trace(model, detector, model.fiducial.new_ones(1, 1), 1)
