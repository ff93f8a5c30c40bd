"""Draws from the posterior of an observed lens, with the haloes that its search detected."""

from typing import Any

import torch

from ringfisher.analysis.posterior.results import posterior_results
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.posterior import Posterior
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.cosmology import Sightline
from ringfisher.pipeline.records import restore


def posterior(
    fit: Chunk,
    wanted: Posterior,
    seed: int,
    cosmology: str,
    redshifts: Redshifts | None,
    device: torch.device,
) -> dict[str, Any]:
    units = None
    if redshifts:
        units = HaloPrior(Sightline(cosmology, redshifts.lens, redshifts.source).at_lens)
    return posterior_results(restore(ObservedFit, fit.read(), device, "fit"), wanted, seed, units)
