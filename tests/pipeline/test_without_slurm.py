"""No route computes locally when there is no SLURM."""

import os
import shutil
import subprocess
import sys

import pytest

from ringfisher import RingfisherError, load_config, submit_cases
from ringfisher.cli import main
from ringfisher.locations import WORKFLOW_ROOT

TINY = WORKFLOW_ROOT / "workflow/configs/tiny.yaml"


@pytest.fixture(autouse=True)
def no_slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))


def test_submit(tmp_path, capsys):
    assert main(["submit", str(TINY), "-o", str(tmp_path / "results")]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "sbatch is not on the PATH" in message
    assert not (tmp_path / "results").exists()


def test_submit_cases(tmp_path):
    with pytest.raises(RingfisherError, match="sbatch is not on the PATH"):
        submit_cases(load_config(TINY, output=tmp_path / "results"))
    assert not (tmp_path / "results").exists()


def test_the_slurm_profile(tmp_path):
    for tool in ("bash", "which"):
        (tmp_path / tool).symlink_to(shutil.which(tool, path=os.defpath))
    command = [sys.executable, "-m", "ringfisher", "run", str(TINY), "-o", str(tmp_path / "out")]
    done = subprocess.run(
        [*command, "--", "--profile", "slurm"],
        env=os.environ,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 1 and "sbatch is not on the PATH" in done.stderr
    assert not list(tmp_path.rglob("*.zarr.zip"))
