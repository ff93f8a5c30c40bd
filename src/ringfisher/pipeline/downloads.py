"""Fetching before anything is submitted, because compute nodes may have no internet."""

from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.stages.task import Task


def download_inputs(plan: Plan) -> None:
    for job in plan.jobs.values():
        task = Task(plan.run, job)
        if job.stage == "fetch" and not task.paths[0].exists():
            task.execute()
