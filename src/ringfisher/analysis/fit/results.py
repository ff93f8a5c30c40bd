"""What the fit of an observed lens yields: a lens for the later stages, and its own results."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ringfisher.analysis.fit.preparation import Model, Preparation
from ringfisher.analysis.fit.quality import LOWEST_LIKELY, is_poor, noise_share
from ringfisher.model.lens.detector import centres
from ringfisher.model.scenes import FittedLens
from ringfisher.model.source.picture import edge_window

log = logging.getLogger(__name__)

# The step from a source grid's edge to the dark sky would count as a gradient.
TAPER = 0.1


def fit_lens(
    name: str, preparation: Preparation, multipoles: Sequence[int]
) -> tuple[FittedLens, dict[str, Any]]:
    """The results have their names in observations.zarr, and the data's units."""
    model, observed = preparation.model(multipoles), preparation.observed
    data, mask = observed.data, preparation.mask(model.radii)
    light = model.light.model.copy() if model.light else np.zeros_like(data.image)
    if model.refinement:
        light[mask] += model.refinement.fit.light.cpu().numpy()
    residual = np.where(data.usable, (data.image - light - model.arcs) / data.sigma, np.nan)
    quality = _quality(model, residual[mask])
    if quality["poor_fit"]:
        log.warning(
            "POOR FIT of %s: reduced χ² = %.2f over %d pixels%s. Its results cannot be trusted. "
            "See figures/observation, then mask what the model lacks or give a better start.",
            *(name, quality["reduced_chi2"], mask.sum()),
            "" if quality["converged"] else ", and the refinement did not converge",
        )
    if quality["reduced_chi2"] < LOWEST_LIKELY:
        log.warning(
            "The reduced χ² of %s is only %.2f: its noise map is too high, or its noise is "
            "correlated between pixels. Every Δχ² takes the map at its word.",
            *(name, quality["reduced_chi2"]),
        )
    # Later stages work in units of the source's peak, as they do for a simulated lens.
    source = model.source.cpu().numpy()
    peak = float(source.max())
    images = model.light.images[:, mask] if model.light else np.zeros((0, mask.sum()))
    felt = images.max(axis=1, initial=0) > 1e-8  # the narrowest Gaussians do not reach the annulus
    frame, grid = preparation.detector(mask).points(), model.grid
    value = model.macro.fiducial.cpu().numpy().copy()
    value[:2] += observed.origin
    quality["reconstruction_strength"] *= peak**2
    axis = centres(grid.size, grid.pixel_scale, preparation.device)
    fitted = FittedLens(
        detector=preparation.detector(mask),
        psf=preparation.psf,
        supersampling=data.supersampling,
        macro=list(model.macro.polar_values().items()),
        radii=model.radii,
        grid=grid,
        picture=source * edge_window(source.shape, TAPER) / peak,
        arcs=preparation.tensor((data.image - light)[mask] / peak),
        sigma=preparation.tensor(data.sigma[mask] / peak),
        light=preparation.tensor(images[felt].T),
    )
    return fitted, {
        "x": frame[0, :, 0],
        "y": frame[:, 0, 1],
        "source_x": axis + grid.centre[0],
        "source_y": axis + grid.centre[1],
        "origin": observed.origin,
        "data": np.where(data.usable, data.image, np.nan),
        "lens_light": light,
        "lensed_source": model.arcs,
        "residual": residual,
        "in_annulus": mask,
        "source": source,
        "source_peak": peak,
        "parameter": model.macro.names,
        "value": value,
        "frame_chi2_per_pixel": float(np.nanmean(residual**2)),
        **quality,
    }


def _quality(model: Model, residual: np.ndarray) -> dict[str, Any]:
    chi2, fitted = float(residual @ residual), 0.0
    result: dict[str, Any] = {
        "error": np.full(len(model.macro.names), np.nan),
        "reconstruction_strength": np.nan,
        "noise_share": np.nan,
        "converged": True,
    }
    if refinement := model.refinement:
        fit = refinement.fit
        fitted = fit.solver.absorbed_trace() + len(model.macro.names) + len(fit.amplitudes)
        # The noise that the residuals show can be less than the map's.
        variance = min(1, chi2 / max(1, len(residual) - fitted))
        result = {
            "error": refinement.covariance.diagonal().sqrt(),
            "reconstruction_strength": fit.solver.strength,
            "noise_share": min(1.0, variance * noise_share(fit)),
            "converged": refinement.converged,
        }
    freedom = max(1, len(residual) - fitted)
    return result | {
        "pixels": len(residual),
        "chi2_per_pixel": chi2 / len(residual),
        "reduced_chi2": chi2 / freedom,
        "poor_fit": bool(is_poor(chi2, freedom) or not result["converged"]),
    }
