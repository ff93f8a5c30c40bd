"""What the search of a lens yields, under the names of search.zarr."""

from dataclasses import replace
from typing import Any

import numpy as np

from ringfisher.analysis.search import redshift
from ringfisher.analysis.search.candidate import CONTROLS, Candidate
from ringfisher.analysis.search.convergence import missing_convergence
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Findings, Pass, search
from ringfisher.analysis.search.threshold import false_alarm_probability
from ringfisher.fit.progress import Progress
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.io.settings.search import Search
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.frame import middle
from ringfisher.model.mass.halo import haloes_of
from ringfisher.model.mass.lens import critical_curves

# The S/N at which there is said to be light at a candidate's place.
LUMINOUS = 4.0


def search_results(
    progress: Progress, lens: FitChoices, wanted: Search, sightline: Sightline
) -> dict[str, Any]:
    """Positions are in arcsec from the middle of the user's image.

    `last`, `haloes` and `smooth_is_poor` are for a limit, which goes on from the last fit.
    """
    # In a list, so that the search can let go of this fit's matrices once it has a better one.
    smooth = [Pass(progress, lens, wanted, priors := HaloPrior(sightline.at_lens))]
    content = _before(smooth[0], progress)
    found = search(smooth.pop())
    rows = [_row(each, found, progress, priors) for each in found.candidates]
    best, last = found.candidates[0], found.last.outcome
    for number, row in enumerate(rows, 1):  # the detections are the haloes of the last fit
        row |= dict.fromkeys(redshift.QUANTITIES, np.nan)
        if row["detected"] and wanted.free_redshift:
            row |= redshift.free_redshift(last.last.fit, last.prior, number, sightline)
    return content | {
        "significance": found.first.significance,
        "scale_radius": found.first.scale_radius,
        "x": found.first.x + progress.origin[0],
        "y": found.first.y + progress.origin[1],
        "residual_after": middle(best.residual, progress.map_shape),
        "band": [model.frame.name for model in progress.models],
        "threshold": found.threshold,
        "effective_threshold": found.effective_threshold,
        "last": replace(progress, models=last.models, prior=last.prior, is_given=False),
        "haloes": haloes_of(last.model.macro),
        "false_alarm_rate": wanted.false_alarm_rate,
        "independent_places": found.places,
        **{f"candidate_{name}": [row[name] for row in rows] for name in rows[0]},
    }


def _before(smooth: Pass, progress: Progress) -> dict[str, Any]:
    outcome = smooth.outcome
    model, shape = outcome.model, outcome.map_shape
    convergence, error = missing_convergence(outcome, smooth.posterior)
    critical = critical_curves(model.macro, 4 * model.macro.value("einstein_radius"))[0]
    arcs = np.where(model.frame.usable, model.frame.image - model.foreground, np.nan)
    return {
        "smooth_is_poor": any(Quality.of(outcome, smooth.posterior).faults()),
        "arcs": middle(arcs, shape) * model.frame.unit,
        "lensed_source": middle(model.arcs, shape) * model.frame.unit,
        "critical_curve": critical.cpu().numpy() + progress.origin,
        "convergence": convergence.cpu().numpy(),
        "convergence_error": error.cpu().numpy(),
        "residual_before": middle(outcome.last.bands[0].whitened(), shape),
    }


def _row(
    candidate: Candidate, found: Findings, progress: Progress, units: HaloPrior
) -> dict[str, Any]:
    refit, doubts = candidate.refit, candidate.doubts(found.threshold)
    (x, y), (x_error, y_error, *_) = refit.place + progress.origin, refit.errors
    own = refit.model.own
    frame, (height, width) = progress.models[0].frame, progress.image_shape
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
        "profile": refit.model.halo.profile,
        **physical(refit.model.halo, refit.halo, refit.covariance[own, own], units),
        **{f"control_{name}": candidate.controls.get(name, np.nan) for name in CONTROLS},
        "control_negative_mass": candidate.against_negative(found.threshold),
        "band_significance": candidate.by_band,
        "band_agreement": candidate.agreement,
        "light_significance": candidate.light,
        "luminous": candidate.light > LUMINOUS,
        "doubts": " ".join(doubts),
    }
