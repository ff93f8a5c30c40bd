"""Trace one lens's rays, which serve every source resolution."""

from typing import Any

from ringfisher.experiment.tracing import macro_model, trace_annulus
from ringfisher.inputs.config import Macro
from ringfisher.inputs.lenses import MacroParameters
from ringfisher.stages.task import Task


def run(task: Task, lens: MacroParameters, macro: Macro, **detector: Any) -> None:
    task.write(trace_annulus(macro_model(lens, macro, task.device), **detector))
