"""Linearise one lens with one source grid, and couple its pixels through the prior."""

from pathlib import Path
from typing import Any

import torch

from ringfisher.experiment.linearization import Scene, TracedLens
from ringfisher.lens.cosmology import kpc_per_arcsec
from ringfisher.marginalization.priors.base import Coupling
from ringfisher.marginalization.priors.fgl import FisherGraphLaplacian
from ringfisher.response.kernels import SourceGrid
from ringfisher.response.source_jacobian import SourceJacobian
from ringfisher.stages.task import Task
from ringfisher.storage.chunks import BadChunkError, read_chunk, write_chunk
from ringfisher.storage.records import flatten, restore


def run(task: Task, **_: Any) -> None:
    linearization, jacobian = scene(task).linearize()
    _couple(task, jacobian)
    task.write(linearization)


def scene(task: Task) -> Scene:
    """What the response job `task` linearises."""
    from ringfisher.source.resampling import resample

    settings = task.job.settings
    width = settings["fov_kpc"] / kpc_per_arcsec(settings["cosmology"], settings["source_redshift"])
    source = resample(task.input("picture").read()["picture"], settings["resolution"])
    return Scene(
        task.load("rays", TracedLens),
        SourceGrid(settings["resolution"], width),
        torch.as_tensor(source, device=task.device),
        settings["truncation"],
        torch.ones_like,
    )


def coupling(task: Task) -> Coupling:
    """K of the response job `task`, computed again if it has been cleared away.

    A large K is deleted when a run succeeds. It is no output of a rule: had Snakemake to remake
    it for one new λ, it would rerun every finished chunk of the case as well.
    """
    try:
        return restore(Coupling, read_chunk(_coupling_path(task), task.job.key), task.device)
    except BadChunkError:
        return _couple(task, scene(task).linearize()[1])


def _couple(task: Task, jacobian: SourceJacobian) -> Coupling:
    result = FisherGraphLaplacian(jacobian).coupling()
    write_chunk(_coupling_path(task), task.job.key, flatten(result))
    return result


def _coupling_path(task: Task) -> Path:
    return task.run.config.output / "chunks" / "coupling" / task.paths[0].name
