"""The search for perturbers, in an observed lens or in a simulated one with injected haloes."""

from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.search.mock import Mock
from ringfisher.analysis.search.results import search_results
from ringfisher.fit.progress import Progress
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.io.settings.search import Search
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.cosmology import Sightline
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.pipeline.records import restore


def mock(
    settings: Mock,
    picture: Chunk,
    resolution: int,
    source_width: float,
    side_files: list[Path],  # named so that their contents count
    device: torch.device,
) -> dict[str, Any]:
    grid = SourceGrid(resolution, source_width)
    return {"progress": settings.fitted(picture.read()["picture"], grid, device)}


def search(
    fit: Chunk,
    lens: FitChoices,
    wanted: Search,
    cosmology: str,
    redshifts: Redshifts,
    device: torch.device,
) -> dict[str, Any]:
    progress = restore(Progress, fit.read(), device, "progress")
    sightline = Sightline(cosmology, redshifts.lens, redshifts.source)
    return search_results(progress, lens, wanted, sightline)
