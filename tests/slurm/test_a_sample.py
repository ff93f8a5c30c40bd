"""Observed lenses through the fit, the search and the limit. It is long, so named to go first."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml
from astropy.table import Table

from ringfisher.example import LENSES, write_lens
from tests.slurm.jobs import gpus, stage, wait_for
from tests.slurm.project import SITE, finish

pytestmark = pytest.mark.slurm


def test_a_sample_reaches_its_limit_though_a_job_is_killed(project):
    files, entries = {}, {}
    for name in ("double", "lumpy"):
        example = LENSES[name]._replace(pixels=48, pixel_scale=0.1)
        (folder := project.root / name).mkdir()
        own = {key: f"{name}/{path.name}" for key, path in write_lens(example, folder).items()}
        files[name] = own | {"pixel_scale": 0.1}
        entries[name] = {"einstein_radius": example.lens.einstein_radius}
    row = {"name": "double", "z_lens": 0.5, "z_source": 1.5} | files["double"] | entries["double"]
    Table([row], units={"pixel_scale": "arcsec"}).write(project.root / "lenses.fits")
    # A detection is refitted many times, so its source is coarse.
    lumpy = {"observation": files["lumpy"], "reconstruction": {"resolution": 24}}
    settings = {
        "lenses": {"lumpy": lumpy | entries["lumpy"] | {"redshifts": {"lens": 0.5, "source": 1.5}}},
        "sample": "lenses.fits",
        "limits": {},
        "search": {"free_redshift": False, "profiles": "nfw", "most_detections": 1},
    }
    project.config.write_text(yaml.safe_dump(settings))
    by_default = {key: value for key, value in SITE.items() if key != "gpu_minutes"}
    Path(project.root / "site.yaml").write_text(yaml.safe_dump(by_default))

    run = project.start_run(
        "tables/limits.csv", "tables/candidates.csv", "tables/sample.csv", "--max-threads", "1"
    )
    wait_for(lambda: "RUNNING" in project.states("search") or run.poll() is not None)
    subprocess.run(["scancel", project.jobs("search")[0]["JobId"]], check=True)
    text = finish(run)

    assert "ended as CANCELLED" in text and "Half-mode mass" in text
    assert [state for state in project.states() if state != "COMPLETED"] == ["CANCELLED"]
    assert {"observation", "search", "reach"} < {stage(job) for job in project.jobs()}
    assert {(job["Partition"], gpus(job)) for job in project.jobs()} == {("cpu", None)}
    fits, found = (
        pd.read_csv(project.output / f"tables/{n}.csv") for n in ("sample", "candidates")
    )
    assert fits.einstein_radius.tolist() == pytest.approx([1.3, 1.0], rel=0.03)
    (halo,) = found[found.detected].itertuples()
    assert (halo.lens, halo.x, halo.y) == pytest.approx(("lumpy", -1.0, 0.95), abs=0.1)
