"""Draw one figure from stores and tables."""

import importlib
from typing import Any

import matplotlib

from ringfisher.analysis.figures.style import STYLE
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.stores import open_store
from ringfisher.io.storage.tables import read_table
from ringfisher.pipeline.stages.task import Task


def run(task: Task, dpi: int, lens: str | None) -> None:
    """With `lens`, the figure is handed that lens's part of each input."""
    inputs: dict[str, Any] = {}
    for role, job in task.job.inputs.items():
        path = task.of(job).paths[0]
        if job.stage == "gather":
            inputs[role] = open_store(path.parent, lens)
        elif job.stage == "table":
            table = read_table(path)
            inputs[role] = table[table.lens == lens] if lens and "lens" in table else table
    draw = importlib.import_module(f"ringfisher.analysis.figures.{task.job.name}").draw
    with matplotlib.rc_context(STYLE):
        figure = draw(**inputs)
        for path in task.paths:
            with atomically(path) as partial:
                figure.savefig(partial, dpi=dpi)
