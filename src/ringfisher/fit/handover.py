"""A fit in the forms that the later stages take, which are those of a simulated lens."""

import numpy as np
import torch
from torch import Tensor

from ringfisher.fit import extent
from ringfisher.fit.fitting import Fit
from ringfisher.fit.model import Model, lensed
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.residuals import Residuals
from ringfisher.io.readers.instrument import DIRTY_PIXEL
from ringfisher.model import sparse
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import middle
from ringfisher.model.data.noise import PixelNoise, beam_precision, white
from ringfisher.model.data.pixels import PixelGrid, grid_points
from ringfisher.model.light.picture import edge_window
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import LinearResponse
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scenes import FittedLens

# The step from a source grid's edge to the dark sky would count as a gradient.
TAPER = 0.1
SOURCE_PIXELS = 256


def handed_on(fit: Fit, band: Residuals, index: int) -> tuple[FittedLens, np.ndarray]:
    """The band of that `index`, in units of its source's peak; and that source [y, x]."""
    model, frame, mask = band.model, band.band.fitted, band.in_annulus
    data, tensor = fit.observed.bands[index], fit.rounds.tensor
    grid, source = _source(fit, model)
    peak, light = max(float(source.max()), 1e-100), model.light.freedom(frame, highest_order=0)
    # The bands of the galaxy's core do not reach the annulus.
    inside, whole = abs(light[:, mask]).max(1, initial=0), abs(light).max((1, 2), initial=0)
    kept = mask if index else middle(mask, fit.map_shape)
    detector = PixelGrid(data.pixel_scale, fit.subsamples, tensor(kept), frame.centre, frame.axes)
    arcs = tensor((frame.image + model.light.model - model.foreground)[mask])
    psf, sigma, beam = data.psf, frame.sigma, None
    if frame.interferometer:  # whose beam then counts as a part of its noise
        psf, beam = DIRTY_PIXEL, frame.psf / frame.psf.max()
        sigma = sigma * frame.unit / frame.interferometer.primary_beam.clip(min=1e-9)
        arcs = _deconvolved(model, tensor(mask), beam)
    fitted = FittedLens(
        detector=detector,
        psf=tensor(psf),
        supersampling=data.supersampling,
        macro=list(model.macro.polar_values().items()),
        radii=fit.radii,
        grid=grid,
        picture=source / peak * edge_window(source.shape, TAPER),
        arcs=arcs / peak,
        sigma=tensor(sigma[mask] / peak),
        light=tensor(light[inside > 1e-3 * whole][:, mask].T),
        correlation=frame.correlation,
        beam=beam,
    )
    return fitted, source


def _deconvolved(model: Model, mask: Tensor, beam: np.ndarray) -> Tensor:
    """[pixel] the sky on `mask` whose dirty image is the data's, noise and all."""
    frame, inside = model.frame, mask.cpu().numpy()
    assert frame.interferometer
    sky, root = (
        lensed(frame, model.macro, model.source, 3),
        torch.linalg.cholesky(beam_precision(mask, beam)),
    )
    left = root.new_tensor(frame.unit * model.residual[inside])[:, None]
    gain = root.new_tensor(frame.interferometer.primary_beam[inside].clip(min=1e-9))
    return root.new_tensor(sky[inside]) + torch.cholesky_solve(left, root)[:, 0] / gain


def _source(fit: Fit, model: Model) -> tuple[SourceGrid, np.ndarray]:
    """On an even grid [y, x] that holds it."""
    given, device = fit.observed.data.source, model.macro.fiducial.device
    scale, weights = model.frame.pixel_scale, model.weights
    if given:
        width, centre = given.width, given.centre
    else:
        beta = Cells.of(model.frame, weights > 0, 2, device).traced(model.macro).mean(1)
        width, centre = extent.source_window(beta.cpu().numpy(), weights[weights > 0])
    grid = SourceGrid(SOURCE_PIXELS, fit.source_fov or max(width, 4 * scale), centre)
    points = grid_points((grid.size,) * 2, grid.pixel_scale, device).reshape(-1, 1, 2)
    picture = model.source.at(points + points.new_tensor(centre))
    return grid, picture.reshape(grid.size, grid.size).cpu().numpy()


def in_cells(posterior: Posterior, detector: PixelGrid) -> Linearization:
    """The sky's cells stand in for pixels, since Γ holds the PSF, the noise and the nuisance."""
    image = posterior.fit.stacked(lambda band: band.sky)
    ones, none = torch.ones_like(image), image[:, None][:, :0]
    index = torch.arange(len(image), device=image.device)
    return Linearization(
        bands=[PixelNoise(detector, ones, white())],
        image=image,
        response=LinearResponse(image, posterior.fit.rays, -posterior.slopes, none),
        readout=sparse.from_rows(torch.ones_like(index), index, ones, len(image)),
        macro_columns=none,
        parameters=[],
        extra_columns=none,
        constant_source=none,
    )
