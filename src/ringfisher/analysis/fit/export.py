"""A fit as COOLEST can hold it: fitted again without its multipoles."""

from typing import Any

import numpy as np

from ringfisher.analysis.fit.posterior import FitRecord, Posterior
from ringfisher.analysis.fit.refinement import MacroPrior, refine
from ringfisher.analysis.fit.results import parameters
from ringfisher.model.lens.detector import grid_points
from ringfisher.model.lens.macro import SATELLITE, MacroModel

SOURCE_PIXELS = 512


def without_multipoles(record: FitRecord, in_annulus: np.ndarray) -> dict[str, Any]:
    """The fields of `io.storage.coolest.CoolestModel` that the fit decides."""
    full, frame, device = record.posterior().fit, record.frame, record.slopes.device
    macro = MacroModel.from_polar(record.macro.polar_values(), (), "cartesian", device)
    kept = [record.macro.names.index(name) for name in macro.names]
    prior = MacroPrior(record.prior.mean[kept], record.prior.width[kept])
    fit = refine(full.moved(macro), prior, 0.5).fit
    macro, mesh = fit.mapping.macro, record.plane.mesh
    arcs = frame.blur(record.sky.image(fit.sky))
    taken = record.light_solver.best(frame.image - arcs)
    whitened = record.light_solver.whitened(frame.image - taken - arcs).cpu().numpy()
    # A square about where the rays of the mesh land.
    beta = fit.mapping.beta.mean(1)[mesh.covers(record.plane.anchor, 1.5)]
    low, high = beta.amin(0), beta.amax(0)
    width, centre = float((high - low).max()), (low + high) / 2
    points = grid_points((SOURCE_PIXELS,) * 2, width / SOURCE_PIXELS, device) + centre
    source = fit.picture.at(points.reshape(-1, 1, 2)).reshape(SOURCE_PIXELS, SOURCE_PIXELS)
    values = macro.polar_values()
    satellites = [values.pop(name) for name in macro.names if name.startswith(SATELLITE)]
    errors = parameters(macro, Posterior.of(fit, prior).covariance)[1]
    return {
        "image": frame.image + record.light.model,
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
        "lens_light": record.light.model + taken,
        "errors": {name: errors[name] for name in values},
        "satellites": np.reshape(satellites, (-1, 3)).tolist(),
        "correlation": frame.correlation,
        "metadata": {
            "whitened_chi2": float((whitened[in_annulus[frame.usable]] ** 2).sum()),
            "log_evidence_over_fit_with_multipoles": (full.cost - fit.cost) / 2,
        },
    }
