"""A run in this process. Snakemake would spend most of a small run's time on starting others."""

import json
from collections.abc import Collection

from ringfisher.io.settings.config import Config
from ringfisher.pipeline.execute import execute
from ringfisher.pipeline.jobs import Job, Jobs
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run


def run_job(job: Job) -> None:
    execute(json.loads(job.description()))


def run_in_process(config: Config, stages: Collection[str] | None = None) -> Jobs:
    """Run the unfinished jobs of `config`, or of those that `stages` names and all that they need.

    An entry of `stages` is a stage ("gather"), or one store, table or figure ("transfer.zarr",
    "tables/cases.csv", "figures/snr.png").
    """
    jobs = jobs_of(Run.check(config))
    everything, wanted = jobs.wanted(), set()
    for job in reversed(everything):
        names = {job.stage, *(output.removesuffix("/zarr.json") for output in job.outputs)}
        if stages is None or job in wanted or names & set(stages):
            wanted |= {job, *job.needs}
    for job in everything:
        if job in wanted and not job.is_done():
            run_job(job)
    return jobs
