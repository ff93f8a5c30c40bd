"""Dividing the unfinished work of transfer.zarr among the tasks of a job array."""

from collections import Counter
from collections.abc import Iterable

from ringfisher.pipeline.job import Job, leaves
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.stages.task import Task


def divide(plan: Plan) -> tuple[list[Job], dict[str, list[Job]]]:
    """The jobs that several cases need, and each unfinished case's own, in an order that works."""
    cases = {
        f"{lens} at resolution {resolution}": _unfinished(plan, leaves([row, chunks["basis"]], Job))
        for lens, chunks in plan.jobs["transfer"].inputs["lenses"].items()
        for resolution, row in zip(plan.config.source.resolutions, chunks["transfer"], strict=True)
    }
    uses = Counter(job for jobs in cases.values() for job in jobs)
    position = {job: index for index, job in enumerate(plan.jobs.values())}
    own = {
        name: sorted((job for job in jobs if uses[job] == 1), key=position.__getitem__)
        for name, jobs in cases.items()
    }
    shared = [job for job in plan.jobs.values() if uses[job] > 1]
    return shared, {name: jobs for name, jobs in own.items() if jobs}


def is_finished(plan: Plan, job: Job) -> bool:
    """A chunk's name holds its key, and it appears whole, so being there is enough."""
    return all(path.exists() for path in Task(plan.run, job).paths)


def _unfinished(plan: Plan, jobs: Iterable[Job]) -> set[Job]:
    missing = {job for job in jobs if not is_finished(plan, job)}
    needs = {need for job in missing for need in job.needs}
    return missing | _unfinished(plan, needs) if missing else missing
