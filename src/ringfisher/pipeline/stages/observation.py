"""The fit of an observed lens, after which every stage can treat it as a simulated one."""

import logging
from pathlib import Path
from typing import Any

import torch

from ringfisher.analysis.fit.preparation import Preparation
from ringfisher.analysis.fit.results import fit_lens
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.lenses import Lens

log = logging.getLogger(__name__)


def observation(
    name: str,
    lens: Lens,
    side_files: list[Path],  # named so that their contents count; `lens` leads to them
    multipoles: list[int],
    subsamples: int,
    truncation: float,
    device: torch.device,
) -> dict[str, Any]:
    observed = load_observed(lens)
    log.info("; ".join(observed.data.notes))
    preparation = Preparation(observed, lens, subsamples, truncation, device)
    fitted, results = fit_lens(name, preparation, multipoles)
    return results | {"fitted": fitted}
