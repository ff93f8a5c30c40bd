"""The README's walk-throughs, as they are typed, in an empty folder and from a wheel."""

import math
import re
import shlex

import pytest

from ringfisher import open_store
from ringfisher.example import LENSES
from ringfisher.io.storage.tables import read_table
from ringfisher.locations import WORKFLOW_ROOT
from tests.pipeline.home import Home

pytestmark = pytest.mark.slow


def follow(heading, folder, installed):
    """Runs the section's commands. Each result that it names must then exist."""
    text = (WORKFLOW_ROOT / "README.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    home, commands = Home(folder, installed), re.findall(r"^    ringfisher (.*)", text, re.M)
    for command in commands:
        home.call(installed / "bin/ringfisher", *shlex.split(command, comments=True))
    named = re.findall(r"`(\w+/[\w/]+\.\w+)`", text)
    assert commands and named and all((folder / path).exists() for path in named)
    return folder / named[0].split("/")[0]


@pytest.mark.long
def test_reproduce_the_paper(tmp_path, installed):
    transfer = open_store(follow("Reproduce the paper", tmp_path, installed) / "transfer.zarr")
    mean = transfer.transfer.mean("mode")
    assert mean.shape == (4, 6, 2) and (mean.diff("strength") > 0).all()
    assert (mean.sel(resolution=2048) < mean.sel(resolution=64)).all()


def test_forecast_for_a_telescope(tmp_path, installed):
    results = follow("Forecast for a telescope", tmp_path, installed)
    assert 1e9 < open_store(results / "subhalos.zarr").minimum_mass.min() < 3e10
    needed = read_table(results / "tables/lenses_needed.csv").set_index("model").lenses_needed
    assert needed["wdm"] > 1
    expected = read_table(results / "tables/detections.csv").set_index("model").expected_detections
    assert 0 < expected["wdm"] < expected["cdm"]


def test_analyse_my_lenses(tmp_path, installed):
    results = follow("Analyse my lenses", tmp_path, installed)
    fits = read_table(results / "tables/sample.csv").set_index("lens")
    for name, example in LENSES.items():
        assert fits.einstein_radius[name] == pytest.approx(example.lens.einstein_radius, rel=0.03)
    (neighbour,) = read_table(results / "tables/neighbours.csv").itertuples()
    assert neighbour.lens == "quad"
    found = neighbour.x, neighbour.y, neighbour.einstein_radius
    assert found == pytest.approx(LENSES["quad"].neighbour, abs=0.04)
    (halo,) = read_table(results / "tables/candidates.csv").query("detected").itertuples()
    assert (
        halo.lens == "lumpy" and math.dist((halo.x, halo.y), LENSES["lumpy"].haloes[0].place) < 0.1
    )
