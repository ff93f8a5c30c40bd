"""What the search of a lens yields, under the names of search.zarr."""

from dataclasses import replace
from typing import Any

import numpy as np

from ringfisher.analysis.search import account, redshift
from ringfisher.analysis.search.candidate import Candidate
from ringfisher.analysis.search.controls import CONTROLS
from ringfisher.analysis.search.convergence import missing_convergence
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Findings, Pass, search
from ringfisher.analysis.search.threshold import false_alarm_probability
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.frame import middle
from ringfisher.model.mass.critical import critical_curves

# The S/N at which there is said to be light at a candidate's place.
LUMINOUS = 4.0


def search_results(fit: ObservedFit, wanted: Search, sightline: Sightline) -> dict[str, Any]:
    """Positions are in arcsec from the middle of the user's image.

    `fit` and `smooth_is_poor` are for a limit, which goes on from the last fit.
    """
    first, framing = Pass.first(fit, wanted, HaloPrior(sightline.at_lens)), fit.framing
    first = replace(first, runs_controls=True)
    content = _before(first.fit) | {"negative_significance": first.deepest}
    found = search(first)
    rows, last = [_row(each, found) for each in found.candidates], found.last.fit
    for row in rows:
        row |= dict.fromkeys((*account.QUANTITIES, *redshift.QUANTITIES), np.nan)
    for index, row in enumerate(row for row in rows if row["detected"]):
        row |= account.account(last, index, first.priors)
        row |= redshift.free_redshift(last, index, sightline) if wanted.free_redshift else {}
    return content | {
        "significance": found.first.significance,
        "scale_radius": found.first.scale_radius,
        "x": found.first.x + framing.origin[0],
        "y": found.first.y + framing.origin[1],
        "residual_after": middle(found.candidates[0].residual, framing.map_shape),
        "band": [band.frame.name for band in fit.before],
        "threshold": found.threshold,
        "effective_threshold": found.effective_threshold,
        "fit": last,
        "false_alarm_rate": wanted.false_alarm_rate,
        "independent_places": found.places,
        **{f"candidate_{name}": [row[name] for row in rows] for name in rows[0]},
    }


def _before(fit: ObservedFit) -> dict[str, Any]:
    band, shape, quality = fit.bands[0], fit.framing.map_shape, Quality(fit)
    convergence, error = missing_convergence(fit)
    critical = critical_curves(fit.lens, 4 * fit.lens.einstein_radius, band.device, False)[0]
    arcs = np.where(band.frame.usable, band.frame.image - band.foreground, np.nan)
    return {
        "smooth_is_poor": any(quality.faults()),
        "arcs": middle(arcs, shape) * band.frame.unit,
        "lensed_source": middle(band.arcs, shape) * band.frame.unit,
        "critical_curve": critical + fit.framing.origin,
        "convergence": convergence.cpu().numpy(),
        "convergence_error": error.cpu().numpy(),
        "residual_before": middle(quality.bands[0].whitened, shape),
    }


def _row(candidate: Candidate, found: Findings) -> dict[str, Any]:
    fit, halo, doubts = found.last.fit, candidate.halo, candidate.doubts(found.threshold)
    (x, y), (x_error, y_error, *_) = halo.place + fit.framing.origin, candidate.errors
    frame, (height, width) = fit.before[0].frame, fit.framing.image_shape
    scale = np.nan if frame.interferometer else frame.pixel_scale  # no file has its pixels
    return {
        "detected": not doubts,
        "x": x,
        "y": y,
        "x_error": x_error,
        "y_error": y_error,
        "row": y / scale + (height - 1) / 2,
        "column": x / scale + (width - 1) / 2,
        "significance": candidate.significance,
        "false_alarm_probability": false_alarm_probability(candidate.significance, found.places),
        "delta_ln_z": candidate.delta_ln_z,
        "profile": halo.profile,
        **physical(halo, candidate.covariance, found.last.priors),
        **{f"control_{name}": candidate.controls.get(name, np.nan) for name in CONTROLS},
        "band_significance": candidate.by_band,
        "band_agreement": candidate.agreement,
        "light_significance": candidate.light,
        "luminous": candidate.light > LUMINOUS,
        "shortfall": candidate.shortfall,
        "doubts": " ".join(doubts),
    }
