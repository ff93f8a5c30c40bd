"""How far the output folder is from what the plan asks for."""

from pathlib import Path

from ringfisher.errors import InputError
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.plan import Plan


def is_done(plan: Plan, job: Job) -> bool:
    """A store, table or figure must also be younger than the stamp of these settings."""
    paths = [plan.config.output / output for output in job.outputs]
    if not all(path.exists() for path in paths):
        return False
    if "stamp" not in job.inputs:
        return True
    stamp = plan.config.output / job.inputs["stamp"].outputs[0]
    return stamp.exists() and all(path.stat().st_mtime >= stamp.stat().st_mtime for path in paths)


def require_finished(plan: Plan) -> None:
    folder = plan.config.output
    products = [job for job in plan.targets if "stamp" in job.inputs]
    if not (folder / "summary.txt").exists() or not all(is_done(plan, job) for job in products):
        raise InputError(
            f"{folder} holds no finished run of this configuration. Use `ringfisher run` first."
        )


def leftovers(plan: Plan) -> list[Path]:
    """The stores, tables and figures that were made for other settings than the plan's."""
    folder = plan.config.output
    current = {
        folder / output.removesuffix("/zarr.json")
        for job in plan.jobs.values()
        if "stamp" in job.inputs and is_done(plan, job)
        for output in job.outputs
    }
    # Every product has had a stamp, which tells it from a file of the user's own.
    ours = {stamp.stem for stamp in folder.glob("chunks/stamp/*")}
    found = (path for form in ("*.zarr", "tables/*.csv", "figures/*") for path in folder.glob(form))
    return sorted(path for path in found if path.stem in ours and path not in current)
