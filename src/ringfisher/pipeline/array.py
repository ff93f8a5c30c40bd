"""The (lens, resolution) cases of transfer.zarr as a SLURM job array, for notebooks."""

import logging
import sys
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import xarray as xr

from ringfisher.errors import RingfisherError
from ringfisher.io.readers.config import load_config
from ringfisher.io.settings.config import Config
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.stores import open_store
from ringfisher.pipeline import folder, scheduler
from ringfisher.pipeline.costs import Cost
from ringfisher.pipeline.downloads import download_inputs
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.requests import Request
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.shares import divide, is_finished
from ringfisher.pipeline.stages.task import Task

LONGEST_POLL_SECONDS = 30
FAILURE = "ringfisher: "  # starts the line of a task's log that says why it failed


def submit_cases(config: Config | str | Path) -> "Cases":
    """Submit one array task for each unfinished (lens, resolution) case, and return at once.

    `config` is what `load_config` returns, or a YAML file. Work that several cases need is done
    by one job, for which the array waits. The chunks are those of the workflow, so either can
    finish what the other began.
    """
    scheduler.require_slurm()
    run = Run.check(config if isinstance(config, Config) else load_config(config))
    plan = Plan(run)
    with folder.lock(run.config.output):
        run.save()
        download_inputs(plan)
        shared, cases = divide(plan)
    first = _submit(run, "shared", {"the work that the cases share": shared} if shared else {})
    try:
        return Cases(plan, first + _submit(run, "cases", cases, *(p.submitted for p in first)))
    except RingfisherError:
        Cases(plan, first).cancel()
        raise


@dataclass(frozen=True)
class _Part:
    """What one SLURM job, or one task of the array, is to do."""

    name: str
    jobs: list[Job]
    submitted: scheduler.Submitted


class Cases:
    """The jobs that `submit_cases` started. They go on if this object or its process is lost."""

    def __init__(self, plan: Plan, parts: list[_Part]) -> None:
        self._plan, self._parts = plan, parts
        self.job_ids = list(dict.fromkeys(part.submitted.job_id.split("_")[0] for part in parts))

    def __repr__(self) -> str:
        return f"<Cases of {self._plan.config.output}: SLURM jobs {self.job_ids}>"

    def done(self) -> bool:
        """Whether every job has left the queue, finished or not."""
        return scheduler.queued().isdisjoint(self.job_ids)

    def cancel(self) -> None:
        if self.job_ids:
            scheduler.cancel(self.job_ids)

    def result(self) -> xr.Dataset:
        """Wait for the jobs, gather their chunks into transfer.zarr, and return that."""
        pause = 1.0
        while not self.done():
            time.sleep(pause)
            pause = min(1.1 * pause, LONGEST_POLL_SECONDS)
        failed = [p for p in self._parts if not all(is_finished(self._plan, j) for j in p.jobs)]
        if failed:
            first = failed[0].submitted
            raise scheduler.ClusterError(
                f"{len(failed)} of {len(self._parts)} tasks did not finish. The first is "
                f"{failed[0].name} (SLURM job {first.job_id}): {_cause(first.log)} "
                "Finished chunks are kept, and submit_cases again does only the rest."
            )
        gather = Task(self._plan.run, self._plan.jobs["transfer"])
        with folder.lock(self._plan.config.output):
            _stamp(gather.input("stamp").paths[0])
            gather.execute()
            folder.tidy(self._plan.config.output)
            return open_store(gather.paths[0].parent)


def _submit(
    run: Run, name: str, work: dict[str, list[Job]], after: scheduler.Submitted | None = None
) -> list[_Part]:
    if not work:
        return []
    # The tasks of an array all get the same resources, so those of the largest.
    costs = [job.cost for jobs in work.values() for job in jobs]
    threads = max(cost.threads for cost in costs)
    largest = Cost(max(cost.memory_mb for cost in costs), heavy=any(cost.heavy for cost in costs))
    minutes = max(sum(Request.of(j.cost, run.site).runtime for j in jobs) for jobs in work.values())
    request = replace(Request.of(largest, run.site), runtime=minutes)
    calls = [partial(_execute, run.path, [job.name for job in jobs]) for jobs in work.values()]
    submitted = scheduler.submit(name, calls, run.config.output, request, threads, after)
    return [_Part(*item, task) for item, task in zip(work.items(), submitted, strict=True)]


def _execute(run_file: Path, names: list[str]) -> None:
    """On the compute node. A task that SLURM requeues goes on from its last chunk."""
    logging.getLogger("ringfisher").setLevel(logging.INFO)
    logging.getLogger("ringfisher").addHandler(logging.StreamHandler())
    plan = Plan(Run.load(run_file))
    try:
        for name in names:
            if not is_finished(plan, plan.jobs[name]):
                Task(plan.run, plan.jobs[name]).execute()
    except RingfisherError as error:
        sys.exit(f"{FAILURE}{error}")


def _cause(log: Path) -> str:
    if not log.exists():
        return "it never started."
    lines = log.read_text(errors="replace").splitlines()
    for line in lines:
        if line.startswith(FAILURE):
            return f"{line.removeprefix(FAILURE)} Its log is {log}."
    return (
        f"it was cancelled, killed or crashed; see {log}. If it ran out of memory or time, raise "
        "memory_scale or time_scale in site.yaml."
    )


def _stamp(path: Path) -> None:
    """As the rule `stamp` does. An older stamp would vouch for a store that has been replaced."""
    for other in path.parent.glob(f"{path.stem}.*"):
        other.unlink()
    with atomically(path) as new:
        new.touch()
