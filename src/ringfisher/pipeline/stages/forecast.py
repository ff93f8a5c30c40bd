"""One lens's forecasts, for single haloes and for populations."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.forecast.linearity import linear_limit
from ringfisher.analysis.forecast.populations import PopulationForecast, Realizations
from ringfisher.io.settings.haloes import Draw, Sky, Subhalos
from ringfisher.io.storage.chunks import Chunk
from ringfisher.io.storage.lenses import stack_padded
from ringfisher.io.storage.variables import VARIABLES
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.haloes.relations import Relations
from ringfisher.pipeline.records import flatten, restore
from ringfisher.pipeline.stages.populations import drawn
from ringfisher.pipeline.stored_case import StoredCase
from ringfisher.pipeline.stored_fit import StoredFit


def linearity(case: StoredCase) -> dict[str, Any]:
    return {"linear_limit": linear_limit(case.scenes, case.problem.case)}


def subhalos(case: StoredFit, wanted: Subhalos, sky: Sky, off_plane: bool) -> dict[str, Any]:
    """With `off_plane`, a population has haloes along the line of sight."""
    fit, strength = case.load()
    found = SubhaloMap.of(fit, wanted, Relations.of(sky), off_plane)
    return vars(found) | {"fiducial_strength": strength}


def detections(
    subhalos: Chunk,
    linearity: Chunk,
    threshold: float,
    draws: list[Draw],
    device: torch.device,
    count_to: float | None = None,
    completeness: Chunk | None = None,
) -> dict[str, Any]:
    found, limit = restore(SubhaloMap, subhalos.read(), device), linearity.read()["linear_limit"]
    if completeness:
        measured = completeness.read()
        threshold = measured["half_significance"] ** 2
        found = replace(found, delta_chi2=found.delta_chi2 * measured["searched"])
    populations = [drawn(draw).up_to(count_to) if count_to else drawn(draw) for draw in draws]
    content = found.detections(threshold, limit, populations)
    return content | {"model": [draw.name for draw in draws]}


def forecast(
    case: StoredFit,
    signal: list[Chunk],
    population: list[Chunk],
    basis: Chunk,
    linearity: Chunk,
    models: list[tuple[str, str]],  # each one's wildcard and name
    significance: float,
    bands: int,
    seed: int,
) -> dict[str, Any]:
    def joined(chunks: list[Chunk], model: str, name: str, axis: int = 0) -> Tensor:
        parts = [chunk.read()[name] for chunk in chunks if chunk.wildcards["model"] == model]
        return torch.as_tensor(np.concatenate(parts, axis), device=case.device)

    fit, strength = case.load()
    modes = restore(AnnulusBasis, basis.read(), case.device)
    w = fit.for_many().root()
    realizations = [
        Realizations(w @ joined(signal, m, "signal", 1), joined(population, m, "coefficients"))
        for m, _ in models
    ]
    method = PopulationForecast.in_bands(w @ fit.response.mode_columns(modes), modes, bands, seed)
    limit = linearity.read()["linear_limit"]
    results = [
        flatten(result | {"nonlinear_share": (joined(signal, m, "shift") > limit).double().mean()})
        for result, (m, _) in zip(method.run(realizations, significance), models, strict=True)
    ]
    # What a model has too few realisations for stays NaN.
    empty = {"model": np.nan, "model band": np.full(len(method.bands.k), np.nan)}
    return {
        **{
            name: stack_padded([result.get(name, empty.get(dims)) for result in results])
            for name, (dims, *_) in VARIABLES["forecast"].items()
            if dims.startswith("model")
        },
        **method.band_labels,
        "model": [name for _, name in models],
        "significance": significance,
        "quoted_false_positive_rate": ndtr(-significance),
        "fiducial_strength": strength,
    }
