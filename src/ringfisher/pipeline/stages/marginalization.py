"""What survives marginalisation, mode by mode."""

from typing import Any

import numpy as np
import torch

from ringfisher.analysis.maps import pixel_sensitivity
from ringfisher.analysis.prior_comparison import prior_curve
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stored_case import MarginalizedCase, StoredCase


def evidence(case: StoredCase, seed: int) -> dict[str, Any]:
    given = case.picture.read()
    arcs = [given[f"fitted.{band}.arcs"] for band in range(given.get("fitted.count", 0))]
    data = torch.as_tensor(np.concatenate(arcs), device=case.device) if arcs else None
    return {"strength": case.problem.evidence_strength(data, seed)}


def transfer(case: MarginalizedCase, basis: Chunk, part: int, parts: int) -> dict[str, Any]:
    """`part` counts from 1."""
    modes, solved = restore(AnnulusBasis, basis.read(), case.device), case.marginalization
    share = range((part - 1) * len(modes) // parts, part * len(modes) // parts)
    content: dict[str, Any] = solved.transfer(case.problem.case.mode_blocks(modes, share))
    if part == 1:
        content["strength_used"] = solved.strength
        content["effective_parameters"] = solved.effective_parameters()
    return content


def sensitivity(case: MarginalizedCase, basis: Chunk, population: list[Chunk]) -> dict[str, Any]:
    drawn = np.concatenate([chunk.read()["coefficients"] for chunk in population])
    power = torch.tensor(np.mean(drawn**2, axis=0), device=case.device)
    modes, solved = restore(AnnulusBasis, basis.read(), case.device), case.marginalization
    content = pixel_sensitivity(case.problem.case, solved.projector, modes, power)
    return content | {"fiducial_strength": solved.strength}


def comparison(case: StoredCase, basis: Chunk, resolution: int) -> dict[str, Any]:
    return prior_curve(case.problem, restore(AnnulusBasis, basis.read(), case.device), resolution)
