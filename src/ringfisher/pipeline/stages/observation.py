"""The fit of an observed lens, and its export."""

import logging
from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.forecast.linearity import fitted_linear_limit
from ringfisher.fit.export import without_multipoles
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.results import results_of
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.geometry import OwnRedshifts
from ringfisher.io.settings.lenses import Lens, Macro
from ringfisher.io.storage.chunks import Chunk
from ringfisher.io.storage.coolest import CoolestModel, write_coolest, write_no_model
from ringfisher.pipeline.records import restore

log = logging.getLogger(__name__)


def observation(
    name: str,
    lens: Lens,
    side_files: list[Path],  # named so that their contents count; `lens` leads to them
    macro: Macro,
    subsamples: int,
    device: torch.device,
) -> dict[str, Any]:
    observed = load_observed(lens)
    log.info("; ".join(observed.data.notes))
    fit = fit_observed(observed, lens, macro, subsamples, device)
    variables, scenes = results_of(name, fit, observed.data.source)
    # `case` spares a job that needs only these the fit's matrices.
    content = {"fit": fit, "scenes": scenes, "case.lens": fit.lens, "case.response": fit.response}
    return (
        variables | content | {"linear_limit": fitted_linear_limit(fit), "subsamples": subsamples}
    )


def coolest(
    observation: Chunk,
    name: str,
    cosmology: str,
    redshifts: OwnRedshifts,
    outputs: list[Path],
    device: torch.device,
) -> None:
    if reason := observation.failure():
        return write_no_model(outputs[0], reason)
    content = observation.read()
    if content["is_dirty"]:
        return write_no_model(outputs[0], "COOLEST has no place for visibilities.")
    fields = without_multipoles(restore(ObservedFit, content, device, "fit"), content["in_annulus"])
    fields["metadata"] |= {key: content[key] for key in ("origin", "poor_fit", "warnings")}
    distances = {"cosmology": cosmology, "redshifts": (redshifts.lens, redshifts.source)}
    return write_coolest(outputs[0], CoolestModel(name=name, **distances | fields))
