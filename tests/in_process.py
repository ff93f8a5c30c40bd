"""A run without Snakemake, which spends most of a small run's time on starting processes."""

from collections.abc import Collection

from ringfisher.io.settings.config import Config
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.stages.task import Task


def run_in_process(config: Config, stages: Collection[str] | None = None) -> Plan:
    """Run every job of `config`, or those that `stages` names and all that they need.

    An entry of `stages` is a stage ("gather"), or one store, table or figure ("transfer.zarr",
    "tables/cases.csv", "figures/snr.png"). Finished chunks are kept; the rest is made again.
    """
    plan = Plan(Run.check(config))
    wanted: set[Job] = set()
    for job in reversed(plan.jobs.values()):
        names = {job.stage, *(output.removesuffix("/zarr.json") for output in job.outputs)}
        if stages is None or job in wanted or names & set(stages):
            wanted |= {job, *job.needs}
    for job in plan.jobs.values():
        task = Task(plan.run, job)
        finished = "stamp" not in job.inputs and all(path.exists() for path in task.paths)
        if job in wanted and job.stage != "stamp" and not finished:
            task.execute()
    return plan
