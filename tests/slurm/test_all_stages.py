"""The whole workflow by `snakemake --profile slurm`. The longest test, so named to start first."""

import pandas as pd
import pytest

from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.requests import Request, load_site
from tests.slurm.jobs import gpus, memory_mb, minutes, stage
from tests.slurm.project import PROMPTLY, finish

pytestmark = pytest.mark.slurm

HEAVY = {"rays", "response", "transfer", "maps", "sensitivity", "population"}
LIGHT = {"basis", "picture", "gather", "table", "figure"}


def test_tiny_equals_the_local_run(project):
    for name in ("Snakefile", "workflow", "slurm"):  # as in a clone
        (project.root / name).symlink_to(WORKFLOW_ROOT / name)
    arguments = ["--profile", "slurm", "--configfile", project.config, *PROMPTLY]
    finish(project.start(*arguments, module="snakemake"))

    for store in ("transfer.zarr", "populations.zarr", "maps.zarr"):
        project.assert_undisturbed(store)
    for kind in ("tables", "figures"):
        found, expected = (
            {path.name for path in (folder / kind).iterdir()}
            for folder in (project.output, project.reference)
        )
        assert found == expected
    for table in project.reference.glob("tables/*.csv"):
        found, expected = pd.read_csv(project.output / "tables" / table.name), pd.read_csv(table)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=0)

    assert set(project.states()) == {"COMPLETED"}
    assert {stage(job) for job in project.jobs()} == HEAVY | LIGHT
    for job in project.jobs():
        expected = ("gpu", "gres:gpu:standin:1") if stage(job) in HEAVY else ("cpu", None)
        assert (job["Partition"], gpus(job)) == expected
        assert (job["Account"], job["NumCPUs"]) == ("lensing", "1")
    # One SLURM job for each stage, with the memory of its largest member and the time of all.
    for name in HEAVY | LIGHT:
        (group,) = project.jobs(name)
        members = [job for job in project.plan if job.stage == name]
        requests = [Request.of(job.cost, load_site(WORKFLOW_ROOT)) for job in members]
        assert memory_mb(group) == max(request.mem_mb for request in requests)
        assert minutes(group) == sum(request.runtime for request in requests)
