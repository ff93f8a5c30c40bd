"""A fit as COOLEST can hold it: fitted again with only the parts that it has a place for."""

from dataclasses import replace
from typing import Any

import numpy as np

from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.power_law import PowerLaw, Shear
from ringfisher.model.mass.satellite import Satellite

SOURCE_PIXELS = 512


def without_multipoles(full: ObservedFit, in_annulus: np.ndarray) -> dict[str, Any]:
    """The fields of `io.storage.coolest.CoolestModel` that the fit decides, for its first band."""
    kept = Lens([p for p in full.lens.parts if isinstance(p, PowerLaw | Shear | Satellite)])
    fit = refine(replace(full, given=None, fields=None).moved(kept), 0.5)
    band, own, lens = fit.bands[0], fit.evidence[0], fit.lens
    (source,), frame = own.sources, own.likelihood.frame
    whitened = own.likelihood.data.shown(band.residual)
    # A square about where the rays of the mesh land.
    beta = own.mapping.beta.mean(1)[source.mesh.covers(source.anchor, 1.5)]
    low, high = beta.amin(0), beta.amax(0)
    width, (x, y) = float((high - low).max()), ((low + high) / 2).tolist()
    names = [name for part in lens.parts[:2] for name in part.polar()[0]]
    estimates = lens.estimates(fit.covariance)
    return {
        "image": band.frame.image,
        "sigma": frame.sigma,
        "usable": frame.usable,
        "fitted": in_annulus,
        "pixel_scale": frame.pixel_scale,
        "psf": frame.psf.on_pixels,
        "supersampling": 1,
        "macro": {name: estimates[name][0] for name in names},
        "source": band.lensed[0].source.on_grid(width, (x, y), SOURCE_PIXELS),
        "source_width": width,
        "source_centre": (x, y),
        "arcs": band.arcs,
        "lens_light": band.foreground,
        "errors": {name: estimates[name][1] for name in names},
        "satellites": [part.values for part in lens.parts[2:]],
        "correlation": frame.correlation,
        "metadata": {
            "whitened_chi2": float((whitened[in_annulus] ** 2).sum()),
            "log_evidence_over_fit_with_multipoles": fit.log_evidence - full.smooth.log_evidence,
        },
    }
