"""Choose one case's prior strength by its evidence."""

import torch

from ringfisher.fisher.marginalization import evidence_strength
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages import response
from ringfisher.pipeline.stages.task import Task


def run(task: Task, seed: int) -> None:
    case = task.load("response", Linearization)
    coupling = response.coupling(task.input("response"))
    data = None
    if task.job.inputs["picture"].stage == "observation":
        data = torch.as_tensor(task.input("picture").read()["arcs"], device=task.device)
    task.write({"strength": evidence_strength(case, coupling, data, seed)})
