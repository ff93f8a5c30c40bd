"""Linearise one lens with one source grid, and couple its pixels through the prior."""

from pathlib import Path
from typing import Any

from ringfisher.fisher.priors import Coupling, source_prior
from ringfisher.io.storage.chunks import BadChunkError, read_chunk, write_chunk
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene, TracedLens
from ringfisher.model.scenes import observed_scene, simulated_scene
from ringfisher.pipeline.records import flatten, restore
from ringfisher.pipeline.stages.task import Task


def run(task: Task, **_: Any) -> None:
    task.write(_linearize(task)[0])


def scene(task: Task) -> Scene:
    """What the response job `task` linearises."""
    settings = {name: value for name, value in task.job.settings.items() if name != "prior"}
    lens = task.load("rays", TracedLens)
    given = task.input("picture").read()
    if task.job.inputs["picture"].stage == "observation":
        return observed_scene(lens, given, **settings)
    return simulated_scene(lens, given["picture"], **settings)


def coupling(task: Task) -> Coupling:
    """K of the response job `task`, computed again if it has been cleared away.

    A large K is deleted when a run succeeds. It is no output of a rule: had Snakemake to remake
    it for one new λ, it would rerun every finished chunk of the case as well.
    """
    try:
        return restore(Coupling, read_chunk(_coupling_path(task), task.job.key), task.device)
    except BadChunkError:
        return _linearize(task)[1]


def _linearize(task: Task) -> tuple[Linearization, Coupling]:
    built = scene(task)
    case, jacobian = built.linearize()
    matrix = source_prior(task.job.settings["prior"], built.grid, jacobian).coupling()
    write_chunk(_coupling_path(task), task.job.key, flatten(matrix))
    return case, matrix


def _coupling_path(task: Task) -> Path:
    return task.run.config.output / "chunks" / "coupling" / task.paths[0].name
