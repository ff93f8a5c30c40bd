"""The image's exact response to some realisations of one population."""

from typing import Any

import torch

from ringfisher.analysis.forecast.linearity import uneven_shift
from ringfisher.model.haloes.population import population
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages.task import Task
from ringfisher.progress import progress


def run(task: Task, realizations: tuple[int, int], **settings: Any) -> None:
    case, model = task.load("response", Linearization), population(**settings)
    columns, shifts = [], []
    for index in progress(range(*realizations), "realisations"):
        alpha = model.realization(index, task.device).deflection(case.response.theta)
        columns.append(case.response.to_deflection(alpha))
        shifts.append(uneven_shift(case.response, alpha))
    task.write({"signal": case.whiten(torch.stack(columns, dim=1)), "shift": torch.stack(shifts)})
