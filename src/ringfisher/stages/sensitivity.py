"""Pixel sensitivity R_i = Σ_a P_a J_ia², before and after marginalisation."""

import numpy as np
import torch

from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.experiment.linearization import Linearization
from ringfisher.experiment.solving import data_space_solver
from ringfisher.inputs.config import Solver
from ringfisher.marginalization.projector import Projector
from ringfisher.stages import response
from ringfisher.stages.task import Task


def run(task: Task, strength: float, solver: Solver) -> None:
    basis, case = task.load("basis", AnnulusBasis), task.load("response", Linearization)
    coupling = response.coupling(task.input("response"))
    projector = Projector(data_space_solver(coupling, strength, solver), case.macro_columns)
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
