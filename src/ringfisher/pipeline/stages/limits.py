"""What one searched lens, or a batch of a survey's lenses, gives to a limit on dark matter."""

from typing import Any

import torch

from ringfisher.analysis.limits.lens import contribution
from ringfisher.analysis.survey.simulation import Telescope
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.haloes import Draw, HaloRelations, Sky
from ringfisher.io.settings.instrument import Detector
from ringfisher.io.settings.lenses import Macro
from ringfisher.io.settings.limits import HaloModel, SurveyLens
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.haloes.relations import Relations
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stages.populations import drawn


def reach(
    search: Chunk,
    fit: Chunk,
    model: HaloModel,
    bands: tuple[float, ...],
    sky: Sky,
    draws: list[Draw],
    device: torch.device,
    completeness: Chunk | None = None,
) -> dict[str, Any]:
    searched = search.read()
    last = restore(ObservedFit, searched, device, "fit")
    populations = [drawn(draw) for draw in draws]
    injected = completeness.read() if completeness else None
    found = contribution(last, searched, model, bands, Relations.of(sky), populations, injected)
    # A poor fit is forgiven only if it was the perturber that cured it. Were it enough to have a
    # detection, such lenses would add counts without the exposure of their empty peers.
    cured = found["masses"] and searched["smooth_is_poor"]
    if not cured and (first := fit.read())["poor_fit"]:
        found["faults"] = first["warnings"]
    return found


def survey(
    picture: Chunk,
    lenses: list[tuple[int, str, SurveyLens]],  # each one's place in the survey, and its name
    detector: Detector,
    macro: Macro,
    cosmology: str,
    haloes: HaloRelations,
    model: HaloModel,
    false_alarm_rate: float,
    scale_radii: tuple[float, ...],
    threshold_factors: tuple[float, ...],
    seed: int,
    device: torch.device,
) -> dict[str, Any]:
    telescope = Telescope(
        picture=picture.read()["picture"],
        detector=detector,
        macro=macro,
        cosmology=cosmology,
        haloes=haloes,
        model=model,
        false_alarm_rate=false_alarm_rate,
        scale_radii=scale_radii,
        device=device,
        threshold_factors=threshold_factors,
    )
    rows = [telescope.forecast(lens, [seed, i, 1]) | {"lens": name} for i, name, lens in lenses]
    return {name: [row[name] for row in rows] for name in rows[0]}
