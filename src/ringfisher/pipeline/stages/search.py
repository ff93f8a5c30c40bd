"""The search for perturbers, in an observed lens or in a simulated one with injected haloes."""

from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.completeness.trials import Trials
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.search.injection import Injection
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.results import search_results
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.io.settings.search import Search
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.cosmology import Sightline
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.pipeline.records import restore


def mock(
    lens: MacroParameters,
    settings: Injection,
    picture: Chunk,
    resolution: int,
    source_width: float,
    side_files: list[Path],  # named so that their contents count
    device: torch.device,
) -> dict[str, Any]:
    truth, grid = macro_model(dict(lens), settings.macro), SourceGrid(resolution, source_width)
    return {"fit": settings.fitted(truth, picture.read()["picture"], grid, device)}


def search(
    fit: Chunk,
    wanted: Search,
    cosmology: str,
    redshifts: Redshifts,
    device: torch.device,
) -> dict[str, Any]:
    sightline = Sightline(cosmology, redshifts.lens, redshifts.source)
    return search_results(restore(ObservedFit, fit.read(), device, "fit"), wanted, sightline)


def completeness(
    fit: Chunk,
    search: Chunk,
    subhalos: Chunk,
    haloes: int,
    wanted: Search,
    seed: int,
    cosmology: str,
    redshifts: Redshifts,
    device: torch.device,
) -> dict[str, Any]:
    return Trials(
        fit=restore(ObservedFit, fit.read(), device, "fit").smooth,
        mapped=restore(SubhaloMap, subhalos.read(), device),
        found=search.read(),
        wanted=wanted,
        priors=HaloPrior(Sightline(cosmology, redshifts.lens, redshifts.source).at_lens),
    ).results(haloes, seed)
