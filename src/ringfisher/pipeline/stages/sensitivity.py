"""Pixel sensitivity R_i = Σ_a P_a J_ia², before and after marginalisation."""

from typing import Any

import numpy as np
import torch

from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.pipeline.stages.case import marginalized
from ringfisher.pipeline.stages.task import Task


def run(task: Task, **settings: Any) -> None:
    basis = task.load("basis", AnnulusBasis)
    case, projector, strength = marginalized(task, **settings)
    drawn = [task.of(job).read()["coefficients"] for job in task.job.inputs["population"]]
    power = torch.tensor(np.mean(np.concatenate(drawn) ** 2, axis=0), device=task.device)
    before, after = torch.zeros_like(case.image), torch.zeros_like(case.image)
    for block in case.mode_blocks(basis):
        weight, power = power[: block.shape[1]], power[block.shape[1] :]
        before += block.square() @ weight
        after += projector.apply(block).values.square() @ weight
    task.write(
        {
            "sensitivity_before": case.detector.image(before),
            "sensitivity_after": case.detector.image(after),
            "fiducial_strength": strength,
        }
    )
