"""One lens's response and P⊥ for haloes: under the configured prior, or under its fit's own."""

from dataclasses import dataclass

import torch

from ringfisher.fisher.projector import Projector
from ringfisher.fit.record import FitRecord
from ringfisher.io.settings.marginalization import Solver, Strength
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stored_case import MarginalizedCase


@dataclass(frozen=True)
class HaloCase:
    """What maps and forecasts need. With no `response`, `picture` is a fit, whose priors hold."""

    picture: Chunk
    strength: Strength
    solver: Solver
    device: torch.device
    rays: Chunk | None = None
    response: Chunk | None = None
    evidence: Chunk | None = None

    def load(self) -> tuple[Linearization, Projector, float]:
        """And the prior's λ."""
        if self.response:
            case = MarginalizedCase(**vars(self))
            solved = case.marginalization
            return case.problem.case, solved.halo_projector, solved.strength
        fit = self.picture.read()
        projector = restore(FitRecord, fit, self.device, "record").posterior().projector()
        linear = restore(Linearization, fit, self.device, "case")
        return linear, projector, fit["reconstruction_strength"]
