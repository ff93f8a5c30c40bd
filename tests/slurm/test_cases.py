"""`ringfisher.submit_cases`."""

import pytest

from ringfisher import RingfisherError, load_config, open_store, submit_cases
from tests.slurm.jobs import gpus, wait_for
from tests.slurm.project import STORE, assert_equal

pytestmark = pytest.mark.slurm


def test_equals_the_local_run_and_snakemake_keeps_its_work(project):
    project.output = project.root / 'a "b" $HOME {c}'
    project.configure()
    project.nearly_finished(missing=3)
    cases = submit_cases(load_config(project.config))
    wait_for(cases.done)
    expected = open_store(project.reference / "transfer.zarr")
    assert_equal(cases.result(), expected)

    (controller,), (group,) = project.jobs("controller"), project.jobs("transfer")
    assert cases.job_ids == [controller["JobId"]]
    assert (group["Partition"], gpus(group)) == ("gpu", "gres:gpu:standin:1")
    assert "Nothing to be done" in project.run(STORE, "--dry-run")

    again = submit_cases(project.config)
    assert again.done() and not again.job_ids
    assert_equal(again.result(), expected)


@pytest.mark.long
def test_a_failure_gives_one_message_with_its_cause(project, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    project.site(gpus=False)
    project.nearly_finished()
    with pytest.raises(RingfisherError, match=r"transfer failed: .* finds no GPU.*chunks are kept"):
        submit_cases(load_config(project.config, device="cuda")).result()
    assert {(job["Partition"], gpus(job)) for job in project.jobs()} == {("cpu", None)}


def test_cancelling_stops_every_job(project):
    project.nearly_finished()
    cases = submit_cases(project.config)
    project.freeze_stage()
    cases.cancel()
    with pytest.raises(RingfisherError, match="the controller was stopped"):
        cases.result()
    project.wait_for_empty_queue()
    assert project.states("transfer") == ["CANCELLED"]
