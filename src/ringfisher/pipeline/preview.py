"""What `ringfisher plan` prints."""

from itertools import groupby

from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.status import is_done


def preview(plan: Plan) -> str:
    output = plan.config.output
    jobs = [job for job in plan.jobs.values() if job.stage != "stamp"]
    stages = list(dict.fromkeys(job.stage for job in jobs))
    left = {job for job in jobs if not is_done(plan, job)}
    lines = [f"{'stage':<12}{'jobs':>7}{'to do':>7}{'peak GB':>9}{'core min':>10}{'disk MB':>9}"]
    ordered = sorted(jobs, key=lambda job: stages.index(job.stage))
    rows = [(stage, list(group)) for stage, group in groupby(ordered, lambda job: job.stage)]
    for name, group in [*rows, ("total", jobs)]:
        to_do = [job for job in group if job in left]
        lines.append(
            f"{name:<12}{len(group):>7}{len(to_do):>7}"
            f"{max(job.cost.memory_mb for job in group) / 1e3:>9.1f}"
            f"{sum(job.cost.seconds for job in to_do) / 60:>10.1f}"
            f"{sum(job.cost.disk_mb for job in group):>9.0f}"
        )
    lines.append(f"Estimates; peak memory is for one job. Results go to {output}")
    if temporary := sum(job.cost.temporary_mb for job in jobs):
        lines.append(f"Until the run ends it needs up to {temporary:.0f} MB more disk.")
    return "\n".join(lines)
