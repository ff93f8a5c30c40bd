"""`ringfisher submit`."""

import subprocess

import pytest

from tests.slurm.jobs import gpus
from tests.slurm.project import STORE, finish

pytestmark = pytest.mark.slurm


def test_equals_the_local_run_and_hides_its_own_job(project):
    project.nearly_finished(missing=2)
    project.chunks("response")[0].unlink()
    job_id, log = project.submit(STORE)
    stage = project.freeze_stage()
    environment = stage.environ()
    stage.resume()
    project.wait_for_empty_queue()

    assert project.states() == 4 * ["COMPLETED"], log.read_text()
    project.assert_undisturbed()
    (controller,) = project.jobs("controller")
    assert (controller["JobId"], controller["Partition"], gpus(controller)) == (job_id, "cpu", None)
    assert not [name for name in environment if name.startswith("SUBMITIT_")]
    assert "in a SLURM job context" not in log.read_text()


@pytest.mark.parametrize(
    "command", [["scancel", "--signal=USR2"], ["scontrol", "requeue"]], ids=["time", "preemption"]
)
@pytest.mark.long
def test_requeued(project, command):
    project.nearly_finished()
    job_id, log = project.submit(STORE)
    project.freeze_stage()
    subprocess.run([*command, job_id], check=True)
    project.wait_for_empty_queue()

    (controller,) = project.jobs("controller")
    assert (controller["JobState"], controller["Restarts"]) == ("COMPLETED", "1"), log.read_text()
    assert project.states("transfer") == ["CANCELLED", "COMPLETED"]
    project.assert_undisturbed()


def test_fetches_first_and_shows_a_failed_workflow_as_failed(project, picture_server):
    project.configure(source={"image": picture_server.url, "resolutions": [16]})
    _, log = project.submit("no-such-target")
    project.wait_for_empty_queue()
    assert project.chunks("fetch")[0].exists()
    assert project.states() == ["FAILED"]
    assert "no-such-target" in log.read_text()


def test_a_wrong_partition_gives_one_message(project):
    project.site(cpu_partition="absent")
    text = finish(project.start("submit", project.config), succeeds=False)
    assert "ringfisher: SLURM would refuse a job" in text
    assert "Traceback" not in text


def test_a_controller_too_long_for_its_partition_is_not_left_in_the_queue(project):
    project.site(cpu_partition="brief")
    text = finish(project.start("submit", project.config), succeeds=False)
    assert "1440 minutes, and the time limit of brief is 5." in text and not project.jobs()
