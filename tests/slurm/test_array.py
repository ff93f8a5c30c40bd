"""`ringfisher.submit_cases`."""

import shutil

import pytest

from ringfisher import RingfisherError, load_config, open_store, submit_cases
from tests.slurm.jobs import gpus, wait_for
from tests.slurm.project import STORE, assert_equal

pytestmark = pytest.mark.slurm


def test_equals_the_local_run_and_snakemake_keeps_its_work(project):
    project.output = project.root / 'a "b" $HOME {c}'
    project.configure()
    cases = submit_cases(load_config(project.config))
    wait_for(cases.done)
    assert_equal(cases.result(), open_store(project.reference / "transfer.zarr"))

    (shared,), tasks = project.jobs("shared"), project.jobs("cases")
    assert cases.job_ids == [shared["JobId"], tasks[0]["ArrayJobId"]]
    assert [task["ArrayJobId"] for task in tasks] == 4 * cases.job_ids[1:]
    assert {(task["Partition"], gpus(task)) for task in tasks} == {("gpu", "gres:gpu:standin:1")}
    logs = "".join(log.read_text() for log in project.output.glob("logs/*/*.out"))
    for job in project.plan.jobs.values():
        if job.stage in ("basis", "picture", "rays", "response", "transfer"):
            assert logs.count(f"{job.stage} {job.name}\n") == 1

    wanted = [chunk.relative_to(project.output) for chunk in project.chunks()]
    assert "Nothing to be done" in project.run(STORE, *wanted, "--dry-run")


def test_a_failed_task_gives_one_message_and_the_rest_is_kept(project):
    project.nearly_finished(missing=3)
    damaged = project.chunks("response")[0]
    damaged.write_bytes(b"")
    with pytest.raises(RingfisherError, match="1 of 2 tasks") as failure:
        submit_cases(project.config).result()
    assert "quad at resolution 16" in str(failure.value)
    assert f"{damaged} is truncated or corrupt" in str(failure.value)
    assert sorted(project.states()) == ["COMPLETED", "FAILED"]

    shutil.rmtree(project.output / "chunks" / "stamp")
    submit_cases(project.config).result()
    assert len(project.jobs()) == 3
    project.assert_undisturbed()
    assert "Nothing to be done" in project.run(STORE, "--dry-run")


def test_the_array_does_not_wait_for_shared_work_that_failed(project, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    project.site(gpus=False)
    cases = submit_cases(load_config(project.config, device="cuda"))
    with pytest.raises(RingfisherError, match=r"the cases share .* finds no GPU"):
        cases.result()
    assert {(job["Partition"], gpus(job)) for job in project.jobs()} == {("cpu", None)}
