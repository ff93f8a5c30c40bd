"""A fitted band as a scene. T is defined on the paper's grid of source pixels, under its priors."""

import numpy as np
import torch
from torch import Tensor

from ringfisher.fit import extent
from ringfisher.fit.band import Band
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.residuals import Residuals
from ringfisher.io.readers.instrument import DIRTY_PIXEL
from ringfisher.io.readers.observation import SourceImage
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import middle
from ringfisher.model.data.noise import PixelNoise, beam_precision
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.picture import edge_window
from ringfisher.model.light.unlensed import Sky
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import FittedScene

# The step from a source grid's edge to the dark sky would count as a gradient.
TAPER = 0.1
SOURCE_PIXELS = 256


def scene_of(
    fit: ObservedFit, own: Residuals, given: SourceImage | None
) -> tuple[FittedScene, np.ndarray]:
    """And its source [y, x], in the data's units."""
    band, frame, mask = own.band, own.likelihood.frame, own.in_annulus
    grid, tensor = _grid(band, given, fit.choices.source_fov), fit.theta.new_tensor
    pictures = [each.source.on_grid(grid.width, grid.centre, grid.size) for each in band.lensed]
    peak = max((source := np.sum(pictures, axis=0)).max(), 1e-100)
    light = np.concatenate([Sky().images(frame), band.galaxy.images(frame, highest_order=0)])
    # The bands of the galaxy's core do not reach the annulus.
    inside, whole = abs(light[:, mask]).max(1, initial=0), abs(light).max((1, 2), initial=0)
    kept = tensor(middle(mask, fit.framing.map_shape) if band is fit.bands[0] else mask) > 0
    detector = PixelGrid(frame.pixel_scale, 1, kept, frame.centre, frame.axes)
    arcs, psf = tensor((band.frame.image - band.foreground)[mask]), frame.psf
    sigma, beam = frame.sigma, None
    if frame.interferometer:  # whose beam then counts as a part of its noise
        psf, beam = Psf(DIRTY_PIXEL), psf.on_pixels / psf.on_pixels.max()
        sigma = sigma * frame.unit / np.maximum(frame.gain, 1e-9)
        arcs = _deconvolved(band, mask, beam)
    noise = PixelNoise(detector, tensor(sigma[mask] / peak), frame.correlation, beam)
    picture = source / peak * edge_window(source.shape, TAPER)
    columns = tensor(light[inside > 1e-3 * whole][:, mask].T)
    return FittedScene(band.lens, psf, noise, grid, picture, arcs / peak, columns), source


def _grid(band: Band, given: SourceImage | None, width: float | None) -> SourceGrid:
    """That holds its sources."""
    if given:
        return SourceGrid(SOURCE_PIXELS, given.width, given.centre)
    frame, weights = band.frame, band.weights()
    beta = band.lens.trace(Cells.of(frame, weights > 0, 2, band.device).rays).mean(1)
    needed, centre = extent.source_window(beta.cpu().numpy(), weights[weights > 0])
    return SourceGrid(SOURCE_PIXELS, width or max(needed, 4 * frame.pixel_scale), centre)


def _deconvolved(band: Band, mask: np.ndarray, beam: np.ndarray) -> Tensor:
    """[pixel] the sky on `mask` whose dirty image is the data's, noise and all."""
    frame = band.frame
    beta = band.lens.trace(Cells.of(frame, mask, 3, band.device).rays)
    root = torch.linalg.cholesky(beam_precision(torch.as_tensor(mask, device=beta.device), beam))
    left = torch.cholesky_solve(root.new_tensor(frame.unit * band.residual[mask])[:, None], root)
    gain = root.new_tensor(np.maximum(frame.gain, 1e-9)[mask])
    return sum((each.source.at(beta) for each in band.lensed), left[:, 0] / gain)
