"""The SLURM profile with other sites, sources and folders."""

import pytest

from tests.slurm.jobs import gpus
from tests.slurm.project import STORE

pytestmark = pytest.mark.slurm


def test_cuda_on_a_cluster_without_gpus_fails_clearly(project, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    project.site(gpus=False)
    project.configure(device="cuda")
    (chunk,) = project.nearly_finished()
    text = project.run(STORE, "--retries", "0", succeeds=False)
    assert "finds no GPU here" in text
    assert not chunk.exists()
    assert [(job["Partition"], gpus(job)) for job in project.jobs()] == [("cpu", None)]


def test_the_picture_is_not_fetched_on_a_compute_node(project, picture_server):
    project.configure(source={"image": picture_server.url, "resolutions": [16]})
    project.run("--until", "fetch")
    assert project.chunks("fetch")[0].exists()
    assert not project.jobs()


@pytest.mark.parametrize(
    "name", [pytest.param('a "b" $HOME {c}', marks=pytest.mark.long), 'it\'s "100%j" $HOME {c} `d`']
)
def test_an_output_folder_with_an_awkward_name(project, name):
    project.output = project.root / name
    project.configure()
    project.nearly_finished()
    project.run("--omit-from", "table", "figure")
    assert project.states() == ["COMPLETED", "COMPLETED"]
    project.assert_undisturbed()
