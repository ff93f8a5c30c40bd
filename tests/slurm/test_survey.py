"""A small Euclid survey, whose batches of lenses are SLURM's jobs."""

import pytest
import yaml

from ringfisher import open_store
from tests.io.test_survey import EXAMPLE
from tests.slurm.jobs import stage

pytestmark = pytest.mark.slurm


@pytest.mark.long
def test_a_survey_runs_on_the_cluster(project):
    settings = yaml.safe_load(EXAMPLE.read_text())
    settings["survey"] |= {"lenses": 3, "einstein_radius": [0.6, 0.9], "sizes": 1000}
    project.configure(**settings)
    assert "A survey of 1,000 lenses" in project.run("tables/survey.csv")
    assert set(project.states()) == {"COMPLETED"}
    assert {stage(job) for job in project.jobs()} == {"picture", "survey", "gather", "table"}
    assert open_store(project.output / "survey.zarr").expected_detections > 0
