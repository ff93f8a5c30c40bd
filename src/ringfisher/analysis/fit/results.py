"""What the fit of an observed lens yields: a lens for the later stages, and its own results."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.fit import extent
from ringfisher.analysis.fit.calibration import linear_limit, recovered_over_predicted
from ringfisher.analysis.fit.cells import Cells
from ringfisher.analysis.fit.fitting import Fit
from ringfisher.analysis.fit.frame import middle
from ringfisher.analysis.fit.posterior import FitRecord, Posterior
from ringfisher.analysis.fit.progress import Progress
from ringfisher.analysis.fit.quality import Quality
from ringfisher.model import sparse
from ringfisher.model.lens.detector import PixelGrid, centres, grid_points
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.lens.mass_model import critical_curves
from ringfisher.model.lens.noise import white
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import LinearResponse
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.scenes import FittedLens
from ringfisher.model.source.picture import edge_window

log = logging.getLogger(__name__)

# The step from a source grid's edge to the dark sky would count as a gradient.
TAPER = 0.1
SOURCE_PIXELS = 256
POLAR = ("q", "phi", "gamma_ext", "phi_ext")


@dataclass(frozen=True)
class Results:
    fitted: FittedLens  # for the priors of the configuration
    record: FitRecord  # for the fit's own, with `case` and `linear_limit`
    progress: Progress  # for a search
    case: Linearization
    linear_limit: float
    variables: dict[str, Any]  # under their names in observations.zarr, and in the data's units


def results_of(name: str, fit: Fit) -> Results:
    model, last = fit.model, fit.last
    frame, device = model.frame, model.macro.fiducial.device
    posterior = Posterior(last.fit, fit.prior, model.source.slopes(last.fit.mapping.beta))
    values, errors = parameters(model.macro.shifted(*fit.observed.origin), posterior.covariance)
    quality, (ratio, ratio_error) = Quality.of(fit, posterior), recovered_over_predicted(posterior)
    faults = list(quality.faults())
    warnings = " ".join([*faults, *quality.cautions(ratio, ratio_error)])
    if warnings:
        log.warning("%s%s: %s", "POOR FIT of " if faults else "", name, warnings)
    grid, source = _source(fit)
    # Later stages work in units of the source's peak, as they do for a simulated lens.
    peak, axis = float(source.max()), centres(grid.size, grid.pixel_scale, device).cpu().numpy()
    whitened, mask = quality.whitened, quality.in_annulus
    curves = critical_curves(model.macro, 4 * model.macro.value("einstein_radius"))
    critical, caustic = (curve.cpu().numpy() for curve in curves)
    variables = {
        "x": frame.theta[0, :, 0],
        "y": frame.theta[:, 0, 1],
        "source_x": axis + grid.centre[0],
        "source_y": axis + grid.centre[1],
        "origin": fit.observed.origin,
        "r_in": fit.radii[0],
        "r_out": fit.radii[1],
        "data": np.where(frame.usable, frame.image, np.nan),
        "lens_light": model.foreground,
        "lensed_source": model.arcs,
        "residual": np.where(frame.usable, model.residual / frame.sigma, np.nan),
        "whitened_residual": whitened,
        "noise_correlation": frame.correlation,
        "in_annulus": mask,
        "source": source,
        "source_peak": peak,
        "critical_curve": critical,
        "caustic": caustic,
        "parameter": list(values),
        "value": np.array(list(values.values())),
        "error": np.array(list(errors.values())) + (np.nan if fit.is_given else 0),
        "reconstruction_strength": last.fit.strength * peak**2,
        "log_evidence": -last.fit.cost / 2,
        "pixels": int(mask.sum()),
        "chi2_per_pixel": float(np.mean(whitened[mask] ** 2)),
        "frame_chi2_per_pixel": float(np.nanmean(whitened**2)),
        "reduced_chi2": quality.reduced_chi2(mask)[0],
        "masked_share": quality.masked_share,
        "recovered_over_predicted": ratio,
        "recovered_over_predicted_error": ratio_error,
        "noise_share": min(max(1 - ratio, 0.0), 1.0),
        "converged": last.converged,
        "poor_fit": bool(faults),
        "warnings": warnings,
    }
    fitted = _as_simulated(fit, mask, grid, source / peak, peak)
    return Results(
        fitted=fitted,
        record=FitRecord.of(posterior, last.fitted, model.light),
        progress=Progress.of(fit),
        case=_in_cells(posterior, fitted.detector),
        linear_limit=linear_limit(posterior, model.source),
        variables=variables,
    )


def parameters(macro: MacroModel, covariance: Tensor) -> tuple[dict[str, float], dict[str, float]]:
    """The values and the errors of the `cartesian` parameters, and then of `POLAR`."""
    values = dict(zip(macro.names, macro.fiducial.tolist(), strict=True))
    errors = dict(zip(macro.names, covariance.diagonal().sqrt().tolist(), strict=True))
    polar = macro.polar_values()
    for stem, size, angle in (("e", *POLAR[:2]), ("gamma", *POLAR[2:])):
        first, turn = macro.names.index(f"{stem}_cos"), 2 * polar[angle]
        amplitude = math.hypot(values[f"{stem}_cos"], values[f"{stem}_sin"])
        axes = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])
        block = covariance[first : first + 2, first : first + 2].cpu().numpy()
        along, across = np.sqrt((axes @ block @ axes.T).diagonal())
        values |= {size: polar[size], angle: polar[angle]}
        errors[size] = along * (2 / (1 + amplitude) ** 2 if size == "q" else 1)
        errors[angle] = math.atan2(across, amplitude) / 2
    return values, errors


def _source(fit: Fit) -> tuple[SourceGrid, np.ndarray]:
    """On an even grid [y, x] that holds it."""
    model, given = fit.model, fit.observed.data.source
    device, scale, weights = model.macro.fiducial.device, model.frame.pixel_scale, model.weights
    if given:
        width, centre = given.width, given.centre
    else:
        beta = (
            Cells.of(model.frame, weights > 0, 2, device).traced(model.macro).mean(1).cpu().numpy()
        )
        width, centre = extent.source_window(beta, weights[weights > 0])
    grid = SourceGrid(SOURCE_PIXELS, fit.source_fov or max(width, 4 * scale), centre)
    points = grid_points((grid.size,) * 2, grid.pixel_scale, device).reshape(-1, 1, 2)
    picture = model.source.at(points + points.new_tensor(centre))
    return grid, picture.reshape(grid.size, grid.size).cpu().numpy()


def _as_simulated(
    fit: Fit, mask: np.ndarray, grid: SourceGrid, picture: np.ndarray, peak: float
) -> FittedLens:
    model, data, frame = fit.model, fit.observed.data, fit.last.fitted

    def tensor(array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=model.macro.fiducial.device)

    light = model.light.freedom(frame, highest_order=0)
    # The bands of the galaxy's core do not reach the annulus.
    felt = abs(light[:, mask]).max(axis=1, initial=0) > 1e-3 * abs(light).max(
        axis=(1, 2), initial=0
    )
    return FittedLens(
        detector=PixelGrid(data.pixel_scale, fit.subsamples, tensor(middle(mask, fit.map_shape))),
        psf=tensor(data.psf),
        supersampling=data.supersampling,
        macro=list(model.macro.polar_values().items()),
        radii=fit.radii,
        grid=grid,
        picture=picture * edge_window(picture.shape, TAPER),
        arcs=tensor((frame.image + model.light.model - model.foreground)[mask] / peak),
        sigma=tensor(frame.sigma[mask] / peak),
        light=tensor(light[felt][:, mask].T),
        correlation=frame.correlation,
    )


def _in_cells(posterior: Posterior, detector: PixelGrid) -> Linearization:
    """The sky's cells stand in for pixels, since Γ holds the PSF, the noise and the nuisance."""
    sky, image = posterior.fit.mapping.likelihood.sky, posterior.fit.sky
    ones, none = torch.ones_like(image), image[:, None][:, :0]
    index = torch.arange(len(image), device=image.device)
    return Linearization(
        detector=detector,
        image=image,
        sigma=ones,
        correlation=white(),
        response=LinearResponse(image, sky.rays, -posterior.slopes, none),
        readout=sparse.from_rows(torch.ones_like(index), index, ones, len(image)),
        macro_columns=none,
        parameters=[],
        extra_columns=none,
        constant_source=none,
    )
