"""A run that is stopped leaves no job behind, whatever Snakemake was doing just then."""

import shutil
import signal
import subprocess

import psutil
import pytest

from tests.slurm.jobs import wait_for
from tests.slurm.project import STORE, finish

pytestmark = pytest.mark.slurm


@pytest.mark.parametrize("command", ["squeue", "sbatch"])
def test_an_interrupt_while_slurm_is_slow_to_answer(project, stand_in, command):
    waiting, real = project.root / "waiting", shutil.which(command)
    slowly = f'case "$*" in *name*ringfisher_*) touch {waiting}; sleep 5;; esac'
    stand_in(command, f'{real} "$@" || exit; {slowly}')
    project.nearly_finished()
    run = project.start_run(STORE, "--set-resources", "transfer:slurm_extra=--hold")
    wait_for(waiting.exists)
    run.send_signal(signal.SIGINT)
    finish(run, succeeds=False)
    assert project.states("transfer") == ["CANCELLED"]


def snakemake_of(project):
    for process in psutil.process_iter(["cmdline"]):
        words = process.info["cmdline"] or []
        if "ringfisher.pipeline.launch" in words and str(project.output) in words:
            return process
    return None


@pytest.mark.parametrize("mishap", ["suspend", "kill"])
def test_a_controller_whose_snakemake_cannot_cancel(project, mishap):
    project.nearly_finished()
    job_id, _ = project.submit(STORE, "--set-resources", "transfer:slurm_extra=--hold")
    wait_for(lambda: project.jobs("transfer"))
    getattr(snakemake_of(project), mishap)()
    if mishap == "suspend":
        subprocess.run(["scancel", "--signal=TERM", job_id], check=True)
    wait_for(lambda: project.states("controller") != ["RUNNING"])
    assert project.states("transfer") == ["CANCELLED"]
