"""Gather chunks into a result store."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from ringfisher.io.readers.files import sha256
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.storage.lenses import stack_lenses, stack_padded
from ringfisher.io.storage.stores import write_store
from ringfisher.io.storage.variables import dataset
from ringfisher.model.lens.cosmology import kpc_per_arcsec
from ringfisher.pipeline.job import Job, leaves
from ringfisher.pipeline.stages.task import Task

Values = dict[str, Any]


def run(task: Task, geometry: Mapping[str, Values], configuration: Values, **settings: Any) -> None:
    def read(jobs: Any) -> Any:
        return task.of(jobs).read() if isinstance(jobs, Job) else [read(job) for job in jobs]

    lenses = {}
    for name, inputs in task.job.inputs["lenses"].items():
        chunks = {role: read(jobs) for role, jobs in inputs.items()}
        labels = _labels(chunks.pop("basis"), **geometry[name])
        values = _STORES.get(task.job.name, _merged)(**chunks, **settings)
        lenses[name] = dataset(task.job.name, labels | values)
    provenance = {
        "configuration": to_jsonable_python(configuration),
        "input_checksums": _input_checksums(task),
    }
    data = lenses[""] if "" in lenses else stack_lenses(lenses)
    write_store(task.paths[0].parent, data, provenance)


def _labels(basis: Values, pixel_scale: float, cosmology: str, redshifts: Redshifts) -> Values:
    return {
        **{name: basis[name] for name in ("m", "n", "k", "r_in", "r_out")},
        "parity": np.where(basis["is_sine"], "sin", "cos"),
        "k_physical": basis["k"] / kpc_per_arcsec(cosmology, redshifts.lens),
        "k_nyquist": math.pi / pixel_scale,
    }


def _joined(chunks: list[Values], name: str) -> np.ndarray:
    return np.concatenate([chunk[name] for chunk in chunks])


def _transfer(transfer: list[list[list[Values]]], resolutions: Any, strengths: Any) -> Values:
    values: Values = {"resolution": resolutions, "strength": strengths}
    for name in ("transfer", "residual_fraction", "iterations", "solver_residual"):
        values[name] = [[_joined(chunks, name) for chunks in row] for row in transfer]
    for name in ("fisher", "macro_transfer"):
        values[name] = [_joined(row[0], name) for row in transfer]
    for name in ("strength_used", "effective_parameters"):
        values[name] = [[chunks[0][name] for chunks in row] for row in transfer]
    return values


def _populations(population: list[list[Values]], models: list[str]) -> Values:
    axis = population[0][0]["axis"]
    values: Values = {"model": models, "x": axis, "y": axis}
    for name in ("coefficients", "count"):
        values[name] = stack_padded([_joined(chunks, name) for chunks in population])
    for name in ("expected_count", "convergence", "projected_convergence"):
        values[name] = stack_padded([chunks[0][name] for chunks in population])
    return values | {"power": np.nanmean(np.square(values["coefficients"]), axis=1)}


def _priors(comparison: list[Values], kinds: list[str]) -> Values:
    return {name: [chunk[name] for chunk in comparison] for name in comparison[0]} | {
        "prior": kinds
    }


def _merged(**chunks: Values) -> Values:
    """For a store whose chunks already hold its variables."""
    return {"xy": ["x", "y"]} | {
        name: value for chunk in chunks.values() for name, value in chunk.items()
    }


_STORES: dict[str, Callable[..., Values]] = {
    "transfer": _transfer,
    "populations": _populations,
    "priors": _priors,
}


def _input_checksums(task: Task) -> dict[str, str]:
    """Of every file and download that the store descends from."""
    checksums: dict[str, str] = {}
    jobs, seen = task.job.needs, set()
    while jobs:
        if (job := jobs.pop()) in seen:
            continue
        seen.add(job)
        jobs += job.needs
        checksums |= {str(path): task.run.checksums[path] for path in leaves(job.settings, Path)}
        if job.stage == "fetch" and task.of(job).paths[0].exists():
            checksums[job.settings["url"]] = sha256(task.of(job).paths[0])
    return checksums
