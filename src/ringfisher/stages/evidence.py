"""Choose one case's prior strength by its evidence."""

import torch

from ringfisher.experiment.evidence import evidence_strength
from ringfisher.response.linearization import Linearization
from ringfisher.stages import response
from ringfisher.stages.task import Task


def run(task: Task, seed: int) -> None:
    case = task.load("response", Linearization)
    coupling = response.coupling(task.input("response"))
    data = None
    if task.job.inputs["picture"].stage == "observation":
        data = torch.as_tensor(task.input("picture").read()["arcs"], device=task.device)
    task.write({"strength": evidence_strength(case, coupling, data, seed)})
