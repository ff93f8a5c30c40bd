"""What the fit of an observed lens yields, under the names of observations.zarr."""

import logging
import math
from collections import Counter
from typing import Any

import numpy as np

from ringfisher.fit.calibration import recovered_over_predicted
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import Quality
from ringfisher.fit.residuals import Residuals
from ringfisher.fit.scenes import scene_of
from ringfisher.fit.unlensed_source import NAMES, unlensed_sources
from ringfisher.io.readers.observation import SourceImage
from ringfisher.model.light.neighbour import SATELLITES
from ringfisher.model.mass.critical import critical_curves
from ringfisher.model.mass.part import Estimates
from ringfisher.model.response.scene import FittedScene

log = logging.getLogger(__name__)

# What is stored of every band. The rest is the first band's alone.
BY_BAND = ["data", "lens_light", "lensed_source", "whitened_residual"]
BY_BAND += ["pixel_scale", "reduced_chi2", "signal_to_noise", *NAMES]


def results_of(
    name: str, fit: ObservedFit, given: SourceImage | None = None
) -> tuple[dict[str, Any], list[FittedScene]]:
    """In the data's units; and each band as a scene, on the grid of any `given` source."""
    lens, framing, quality = fit.lens, fit.framing, Quality(fit)
    estimates = fit.best_lens.shifted(*framing.origin).estimates(fit.covariance)
    faults, (ratio, ratio_error) = " ".join(quality.faults()), recovered_over_predicted(fit)
    warnings = " ".join([faults, *quality.cautions(ratio, ratio_error)]).strip()
    if warnings:
        log.warning("%s%s: %s", "POOR FIT of " if faults else "", name, warnings)
    critical, caustic = critical_curves(lens, 4 * lens.einstein_radius, fit.theta.device, False)
    scenes, sources = zip(*(scene_of(fit, band, given) for band in quality.bands), strict=True)
    strengths = (own.sources[0].strength for own in fit.evidence)
    bands = list(map(_of_band, quality.bands, scenes, sources, strengths))
    bands = [band | own for band, own in zip(bands, unlensed_sources(fit), strict=True)]
    values, errors = np.array(list(estimates.values())).T
    derived = len(estimates) - len(lens.parameters)
    covariance = np.pad(fit.covariance, (0, derived), constant_values=np.nan)
    own = fit.fields.modes if fit.fields else []
    roughness = [each.amplitude for each in own] or [np.nan] * (1 + len(bands))
    centres = [band.aligned().frame.centre for band in fit.bands]
    variables = bands[0] | {
        **{f"band_{key}": _stacked([band[key] for band in bands]) for key in BY_BAND},
        "band": [band.frame.name for band in fit.bands],
        "band_offset": np.subtract(centres, framing.centres),
        "origin": framing.origin,
        "r_in": framing.radii[0],
        "r_out": framing.radii[1],
        "critical_curve": critical,
        "caustic": caustic,
        "parameter": list(estimates),
        "value": values,
        "error": errors + (np.nan if fit.given else 0),
        "other_parameter": list(estimates),
        "covariance": covariance + (np.nan if fit.given else 0),
        "log_evidence": fit.log_evidence,
        "lensing_ln_z": fit.lensing_ln_z,
        "roughness": roughness[0],
        "band_brightness_roughness": roughness[1:],
        "cosmic_ray": framing.cosmic_rays,
        **_neighbours(fit, estimates),
        "reduced_chi2": max(band["reduced_chi2"] for band in bands),
        "masked_share": quality.masked_share,
        "recovered_over_predicted": ratio,
        "recovered_over_predicted_error": ratio_error,
        "noise_share": min(max(1 - ratio, 0.0), 1.0),
        "converged": fit.converged,
        "poor_fit": bool(faults),
        "warnings": warnings,
    }
    return variables, list(scenes)


def _neighbours(fit: ObservedFit, estimates: Estimates) -> dict[str, Any]:
    """Satellites too. Among its kind, each has the number that its mass's parameters have."""
    lights, counts, masses = fit.bands[0].galaxy.neighbours, Counter[str](), []
    for each in lights:
        counts[kind := "satellite" if each.origin == SATELLITES else "neighbour"] += 1
        masses.append(estimates.get(f"{kind}_{counts[kind]}_einstein_radius", (math.nan,) * 2))
    x, y = np.reshape([each.place + fit.framing.origin for each in lights], (-1, 2)).T
    radius, error = np.reshape(masses, (-1, 2)).T
    return {
        "neighbour_x": x,
        "neighbour_y": y,
        "neighbour_flux": np.array([each.flux for each in lights]),
        "neighbour_einstein_radius": radius,
        "neighbour_einstein_radius_error": error + (np.nan if fit.given else 0),
        "neighbour_origin": [each.origin for each in lights],
    }


def _of_band(
    band: Residuals, scene: FittedScene, source: np.ndarray, strength: float
) -> dict[str, Any]:
    model, frame, grid, mask = band.band, band.band.frame, scene.grid, band.in_annulus
    axis, peak = (np.arange(grid.size) - (grid.size - 1) / 2) * grid.pixel_scale, source.max()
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
        "reconstruction_strength": strength * peak**2,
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
