"""Run by test_site.py, on a cluster that forgets jobs at once, preempts them and has no arrays."""

import subprocess

from tests.slurm.project import STORE, finish

SELDOM = ("--slurm-init-seconds-before-status-checks", "25")


def test_jobs_that_slurm_forgets_are_judged_by_their_outputs(project):
    (chunk,) = project.nearly_finished()
    run = project.start(
        "run",
        project.config,
        "--",
        chunk.relative_to(project.output),
        "--profile",
        "slurm",
        *SELDOM,
    )
    project.freeze_stage().kill()
    assert "left the queue unfinished" in finish(run)
    assert chunk.exists()


def test_a_preempted_job_is_tried_again(project):
    project.nearly_finished()
    run = project.start_run(STORE)
    project.freeze_stage()
    urgent = ["--partition=urgent", "--ntasks=8", "--mem=100", "--output=/dev/null", "--wrap=true"]
    subprocess.run(["sbatch", *urgent], check=True)
    assert "SLURM job" in finish(run)
    project.assert_undisturbed()
