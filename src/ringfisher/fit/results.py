"""What the fit of an observed lens yields: a lens for the later stages, and its own results."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.fit.calibration import linear_limit, recovered_over_predicted
from ringfisher.fit.fitting import Fit
from ringfisher.fit.handover import handed_on, in_cells
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.progress import Progress
from ringfisher.fit.quality import Quality
from ringfisher.fit.record import FitRecord
from ringfisher.fit.residuals import Residuals
from ringfisher.model.mass.lens import critical_curves
from ringfisher.model.mass.macro import MacroModel
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scenes import FittedLens

log = logging.getLogger(__name__)

# What is stored of every band. The rest is the first band's alone.
BY_BAND = ["data", "lens_light", "lensed_source", "whitened_residual"]
BY_BAND += ["pixel_scale", "reduced_chi2", "signal_to_noise"]
POLAR = ("q", "phi", "gamma_ext", "phi_ext")


@dataclass(frozen=True)
class Results:
    fitted: list[FittedLens]  # each band, for the priors of the configuration
    record: FitRecord  # for the fit's own, with `case` and `linear_limit`
    progress: Progress  # for a search
    case: Linearization
    linear_limit: float
    variables: dict[str, Any]  # under their names in observations.zarr, and in the data's units


def results_of(name: str, fit: Fit) -> Results:
    macro, last, sources = fit.model.macro, fit.last, [model.source for model in fit.models]
    slopes = [s.slopes(band.mapping.beta) for s, band in zip(sources, last.fit.bands, strict=True)]
    posterior = Posterior(last.fit, fit.prior, torch.cat(slopes))
    values, errors = parameters(macro.shifted(*fit.observed.origin), posterior.covariance)
    quality, (ratio, ratio_error) = Quality.of(fit, posterior), recovered_over_predicted(posterior)
    faults = list(quality.faults())
    warnings = " ".join([*faults, *quality.cautions(ratio, ratio_error)])
    if warnings:
        log.warning("%s%s: %s", "POOR FIT of " if faults else "", name, warnings)
    curves = critical_curves(macro, 4 * macro.value("einstein_radius"))
    critical, caustic = (curve.cpu().numpy() for curve in curves)
    handed = [handed_on(fit, band, i) for i, band in enumerate(quality.bands)]
    bands = [_of_band(band, *each) for band, each in zip(quality.bands, handed, strict=True)]
    offsets = [
        np.add(model.aligned().frame.centre, np.negative(data.centre))
        for model, data in zip(fit.models, fit.observed.bands, strict=True)
    ]
    variables = bands[0] | {
        **{f"band_{key}": _stacked([band[key] for band in bands]) for key in BY_BAND},
        "band": [model.frame.name for model in fit.models],
        "band_offset": np.array(offsets),
        "origin": fit.observed.origin,
        "r_in": fit.radii[0],
        "r_out": fit.radii[1],
        "critical_curve": critical,
        "caustic": caustic,
        "parameter": list(values),
        "value": np.array(list(values.values())),
        "error": np.array(list(errors.values())) + (np.nan if fit.is_given else 0),
        "log_evidence": -last.fit.cost / 2,
        "reduced_chi2": max(band["reduced_chi2"] for band in bands),
        "masked_share": quality.masked_share,
        "recovered_over_predicted": ratio,
        "recovered_over_predicted_error": ratio_error,
        "noise_share": min(max(1 - ratio, 0.0), 1.0),
        "converged": last.converged,
        "poor_fit": bool(faults),
        "warnings": warnings,
    }
    return Results(
        fitted=[fitted for fitted, _ in handed],
        record=FitRecord.of(last, posterior),
        progress=Progress.of(fit),
        case=in_cells(posterior, handed[0][0].detector),
        linear_limit=linear_limit(posterior, sources),
        variables=variables,
    )


def _of_band(band: Residuals, fitted: FittedLens, source: np.ndarray) -> dict[str, Any]:
    model, frame, grid, mask = band.model, band.model.frame, fitted.grid, band.in_annulus
    axis, peak = (
        (np.arange(grid.size) - (grid.size - 1) / 2) * grid.pixel_scale,
        float(source.max()),
    )
    y, x = ((np.arange(n) - (n - 1) / 2) * frame.pixel_scale for n in mask.shape)
    return {
        "x": x,
        "y": y,
        "pixel_scale": frame.pixel_scale,
        "source_x": axis + grid.centre[0],
        "source_y": axis + grid.centre[1],
        "data": np.where(frame.usable, frame.image * frame.unit, np.nan),
        "lens_light": model.foreground,
        "lensed_source": model.arcs * frame.unit,
        "residual": np.where(frame.usable, model.residual / frame.sigma, np.nan),
        "whitened_residual": band.whitened,
        "noise_correlation": frame.correlation,
        "in_annulus": mask,
        "source": source,
        "source_peak": peak,
        "reconstruction_strength": band.band.fit.strength * peak**2,
        "pixels": int(mask.sum()),
        "chi2_per_pixel": float(np.mean(band.whitened[mask] ** 2)),
        "frame_chi2_per_pixel": float(np.nanmean(band.whitened**2)),
        "reduced_chi2": band.reduced_chi2()[0],
        "signal_to_noise": math.sqrt(band.signal.sum()),
        "is_dirty": bool(frame.interferometer),
        "visibility_scatter": frame.interferometer.scatter if frame.interferometer else math.nan,
    }


def _stacked(parts: list[Any]) -> np.ndarray:
    """The smaller images are filled out with NaN."""
    shape = np.max([np.shape(part) for part in parts], axis=0)
    stacked = np.full((len(parts), *shape.astype(int)), np.nan)
    for index, part in enumerate(parts):
        stacked[index, ...][tuple(slice(n) for n in np.shape(part))] = part
    return stacked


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
