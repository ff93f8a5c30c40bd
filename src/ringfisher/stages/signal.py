"""The image's exact response to some realisations of one population."""

from typing import Any

import torch

from ringfisher.experiment.population import population
from ringfisher.forecast.linearity import uneven_shift
from ringfisher.progress import progress
from ringfisher.response.linearization import Linearization
from ringfisher.stages.task import Task


def run(task: Task, realizations: tuple[int, int], **settings: Any) -> None:
    case, model = task.load("response", Linearization), population(**settings)
    columns, shifts = [], []
    for index in progress(range(*realizations), "realisations"):
        alpha = model.realization(index, task.device).deflection(case.response.theta)
        columns.append(case.response.to_deflection(alpha))
        shifts.append(uneven_shift(case.response, alpha))
    task.write({"signal": case.whiten(torch.stack(columns, dim=1)), "shift": torch.stack(shifts)})
