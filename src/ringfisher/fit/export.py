"""A fit as COOLEST can hold it: fitted again without its multipoles."""

from typing import Any

import numpy as np

from ringfisher.fit.posterior import Posterior
from ringfisher.fit.record import FitRecord
from ringfisher.fit.refinement import MacroPrior, refine
from ringfisher.fit.results import parameters
from ringfisher.model.data.pixels import grid_points
from ringfisher.model.mass.macro import SATELLITE, MacroModel

SOURCE_PIXELS = 512


def without_multipoles(record: FitRecord, in_annulus: np.ndarray) -> dict[str, Any]:
    """The fields of `io.storage.coolest.CoolestModel` that the fit decides, for its first band."""
    full, band, device = record.posterior().fit, record.bands[0], record.slopes.device
    frame, light = band.frame, band.light_solver()
    macro = MacroModel.from_polar(record.macro.polar_values(), (), "cartesian", device)
    kept = [record.macro.names.index(name) for name in macro.names]
    prior = MacroPrior(record.prior.mean[kept], record.prior.width[kept])
    joint = refine(full.moved(macro), prior, 0.5).fit
    fit, macro, mesh = joint.bands[0], joint.macro, band.plane.mesh
    arcs = frame.blur(band.sky.image(fit.sky))
    taken = light.best(frame.image - arcs)
    whitened = light.whitened(frame.image - taken - arcs).cpu().numpy()
    # A square about where the rays of the mesh land.
    beta = fit.mapping.beta.mean(1)[mesh.covers(band.plane.anchor, 1.5)]
    low, high = beta.amin(0), beta.amax(0)
    width, centre = float((high - low).max()), (low + high) / 2
    points = grid_points((SOURCE_PIXELS,) * 2, width / SOURCE_PIXELS, device) + centre
    source = fit.picture.at(points.reshape(-1, 1, 2)).reshape(SOURCE_PIXELS, SOURCE_PIXELS)
    values = macro.polar_values()
    satellites = [values.pop(name) for name in macro.names if name.startswith(SATELLITE)]
    errors = parameters(macro, Posterior.of(joint, prior).covariance)[1]
    return {
        "image": frame.image + band.light.model,
        "sigma": frame.sigma,
        "usable": frame.usable,
        "fitted": in_annulus,
        "pixel_scale": frame.pixel_scale,
        "psf": frame.psf,
        "supersampling": 1,
        "macro": values,
        "source": source.cpu().numpy(),
        "source_width": width,
        "source_centre": tuple(centre.tolist()),
        "arcs": arcs,
        "lens_light": band.light.model + taken,
        "errors": {name: errors[name] for name in values},
        "satellites": np.reshape(satellites, (-1, 3)).tolist(),
        "correlation": frame.correlation,
        "metadata": {
            "whitened_chi2": float((whitened[in_annulus[frame.usable]] ** 2).sum()),
            "log_evidence_over_fit_with_multipoles": (full.cost - joint.cost) / 2,
        },
    }
