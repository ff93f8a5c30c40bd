"""A simulated or an observed lens's fit, as the stages of forecasts find it.

The stages that need only a `StoredCase` are spared the loading of the observed fit's code.
"""

from dataclasses import dataclass

import torch

from ringfisher.fisher.fit import Fit
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.marginalization import Solver, Strength
from ringfisher.io.storage.chunks import Chunk
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stored_case import MarginalizedCase


@dataclass(frozen=True)
class StoredFit:
    """What maps and forecasts need. With no `response`, `picture` is a fit, whose priors hold."""

    picture: Chunk
    strength: Strength
    solver: Solver
    device: torch.device
    rays: Chunk | None = None
    response: Chunk | None = None
    evidence: Chunk | None = None

    def load(self) -> tuple[Fit, float]:
        """And the prior's λ."""
        if self.response:
            fit = MarginalizedCase(**vars(self)).fit
            return fit, fit.strength
        content = self.picture.read()
        return restore(ObservedFit, content, self.device, "fit"), content["reconstruction_strength"]
