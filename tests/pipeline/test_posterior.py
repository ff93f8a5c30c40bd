"""The posterior in the workflow. The fits and their chains are stand-ins."""

import numpy as np
import pytest

import ringfisher
from ringfisher.io.readers.config import merge
from ringfisher.io.storage.tables import read_table
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline import summary
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.stages import posterior
from tests.figures.synthetic import drawn_values
from tests.in_process import run_in_process
from tests.pipeline.test_dependence import new_stages
from tests.pipeline.test_sample import _stand_in, configure  # noqa: F401


@pytest.fixture(autouse=True)
def _chains(monkeypatch):
    def sampled(name: str):
        if name == "lost":
            raise ValueError("array must not contain infs or NaNs")
        found = drawn_values(*["halo_1_mass_1kpc"] * (name == "lumpy"))
        found["t"] += (name == "stuck") * np.arange(4)[:, None]
        return found

    monkeypatch.setattr(posterior, "posterior", sampled)


def test_lenses_with_different_parts_share_a_store_a_table_and_a_summary(tmp_path):
    config = configure(tmp_path, "new", "dark", "lost", "lumpy", "stuck", posterior={})
    figures = [f"figures/corner{end}.png" for end in ("", "/lumpy", "/dark")]
    jobs = run_in_process(config, ["tables/posterior.csv", *figures])
    store = ringfisher.open_store(config.output / "posterior.zarr")
    assert list(store.lens) == ["new", "lumpy", "stuck"]
    assert {each.dims for each in store.values()} == {("lens", "chain", "draw")}
    assert store.halo_1_mass_1kpc.notnull().all(["chain", "draw"]).values.tolist() == [0, 1, 0]
    table = read_table(config.output / "tables/posterior.csv").set_index(["lens", "parameter"])
    assert len(table.loc["lumpy"]) == len(table.loc["new"]) + 1
    row = table.loc["new", "t"]
    assert row[["low", "median", "high"]].tolist() == pytest.approx([0.9, 1, 1.1], abs=0.02)
    assert 250 < row.effective_draws < 550 and table.r_hat["stuck", "t"] > 2
    text = summary.record(jobs)
    assert "Posterior: 3 lenses sampled" in text and "NOT CONVERGED: stuck." in text
    assert "4 fitted well, 0 poorly, 1 without results" in text and "lost has no posterior" in text


def test_a_run_ends_though_every_lens_s_chains_fail(tmp_path):
    config = configure(tmp_path, "lost", "dark", posterior={})
    text = summary.record(run_in_process(config, ["tables/posterior.csv", "figures/corner.png"]))
    assert "lost has no posterior: The fit broke down" in text and "dark has no results" in text


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"posterior": {"draws": 50}}, {"posterior"}),
        ({"seed": 1}, {"posterior"}),
        ({"search": {}}, {"search", "posterior"}),
        ({"posterior": {"enabled": False}}, set()),
    ],
)
def test_a_setting_reruns_what_depends_on_it(tmp_path, changes, stages):
    plain = {"posterior": {}, "sweep": False}
    before, after = (
        jobs_of(Run.check(configure(tmp_path, "a", **merge(plain, c)))) for c in ({}, changes)
    )
    assert new_stages(before, after) == stages


@pytest.mark.parametrize("text", ["posterior:", "posterior: {}", "posterior: true"])
def test_the_heading_alone_asks_for_it_and_needs_an_observed_lens(tmp_path, text):
    entry = "{observation: {image: a.fits, noise: b.fits, psf: c.fits}}"
    (tmp_path / "a.yaml").write_text(f"lenses: {{one: {entry}}}\n{text}\n")
    assert ringfisher.load_config(tmp_path / "a.yaml").posterior.enabled
    with pytest.raises(ringfisher.RingfisherError, match="posterior: there is no observed lens"):
        ringfisher.load_config(WORKFLOW_ROOT / "config.yaml", posterior={})
