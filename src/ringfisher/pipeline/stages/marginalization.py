"""What survives marginalisation, mode by mode."""

from typing import Any

import numpy as np
import torch

from ringfisher.analysis.maps import pixel_sensitivity
from ringfisher.analysis.prior_comparison import prior_curve
from ringfisher.fisher.projector import flat_transfer
from ringfisher.io.storage.chunks import Chunk
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stored_case import MarginalizedCase, StoredCase


def evidence(case: StoredCase, seed: int) -> dict[str, Any]:
    given = case.picture.read()
    arcs = [given[f"scenes.{band}.arcs"] for band in range(given.get("scenes.length", 0))]
    data = torch.as_tensor(np.concatenate(arcs), device=case.device) if arcs else None
    return {"strength": case.problem.evidence_strength(data, seed)}


def transfer(case: MarginalizedCase, basis: Chunk, part: int, parts: int) -> dict[str, Any]:
    """`part` counts from 1."""
    modes, solved = restore(AnnulusBasis, basis.read(), case.device), case.fit
    share = range((part - 1) * len(modes) // parts, part * len(modes) // parts)
    blocks = [
        solved.mode_projector.by_mode(block)
        | {"macro_transfer": flat_transfer(block, case.problem.case.macro_columns)}
        for block in solved.response.mode_blocks(modes, share)
    ]
    content: dict[str, Any] = {name: torch.cat([b[name] for b in blocks]) for name in blocks[0]}
    if part == 1:
        content["strength_used"] = solved.strength
        content["effective_parameters"] = solved.effective_parameters()
    return content


def sensitivity(case: MarginalizedCase, basis: Chunk, population: list[Chunk]) -> dict[str, Any]:
    drawn = np.concatenate([chunk.read()["coefficients"] for chunk in population])
    power = torch.tensor(np.mean(drawn**2, axis=0), device=case.device)
    modes, solved = restore(AnnulusBasis, basis.read(), case.device), case.fit
    content = pixel_sensitivity(case.problem.case, solved.mode_projector, modes, power)
    return content | {"fiducial_strength": solved.strength}


def comparison(case: StoredCase, basis: Chunk, resolution: int) -> dict[str, Any]:
    return prior_curve(case.problem, restore(AnnulusBasis, basis.read(), case.device), resolution)
