"""Completeness in the workflow, and the sensitivity map that follows from it."""

import math

import numpy as np
import pandas as pd
import pytest

import ringfisher
from ringfisher.analysis.limits.lens import USUAL_EXCESS
from ringfisher.errors import InputError
from ringfisher.io.readers.config import merge
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.status import Results
from ringfisher.pipeline.summary import summary
from tests.analysis.searched import LENS
from tests.in_process import run_in_process
from tests.pipeline.samples import tiny
from tests.pipeline.test_dependence import new_stages

SETTINGS = {
    "completeness": {"haloes": 3},
    "subhalos": {"masses": [1e9, 1e10, 1e11, 1e12], "pixels": 16},
    "search": {"profiles": "nfw", "most_detections": 1},
    "sweep": False,
}
RESULTS = [*(f"tables/{n}.csv" for n in ("completeness", "injections", "detections"))]


def configured(folder, changes):
    entry = LENS.write(folder) | {"reconstruction": {"resolution": 24}}
    return tiny(folder, lenses={"simulated": {}, "=one": entry}, **merge(SETTINGS, changes))


@pytest.mark.slow
def test_the_map_s_limit_is_where_half_are_detected_and_a_failed_lens_has_none(
    tmp_path, monkeypatch
):
    config = configured(tmp_path, {"limits": {}})
    jobs = run_in_process(config, [*RESULTS, "figures/subhalo_sensitivity.png", "limits.zarr"])
    table, haloes = (pd.read_csv(config.output / name) for name in RESULTS[:2])
    for row in table.itertuples():
        own = haloes[
            (haloes.predicted_significance**2).between(
                row.delta_chi2_low, row.delta_chi2_high, "left"
            )
        ].detected
        assert (row.injected, row.detected_share) == pytest.approx((len(own), own.mean()), rel=1e-4)
    assert table.injected.sum() == 3 and 0 < table.detected.sum() == haloes.detected.sum()
    assert (np.diff(haloes.predicted_significance) < 0).tolist() == haloes.detected[:-1].tolist()
    assert row.half_mass_low < row.half_mass <= row.half_mass_high
    ours, theirs = (
        ringfisher.open_store(config.output / "subhalos.zarr", name)
        for name in ("=one", "simulated")
    )
    assert float(ours.threshold) == pytest.approx(row.half_significance**2, rel=1e-4)
    assert float(ours.minimum_mass.min()) == pytest.approx(row.half_mass, rel=1e-4)
    assert theirs.threshold == config.subhalos.threshold
    beyond = np.hypot(ours.x, ours.y) > 2.1 * LENS.truth["einstein_radius"]
    assert beyond.any() and not ours.minimum_mass.where(beyond).count()
    assert f"Completeness: {haloes.detected.sum()} of 3" in summary(Results(jobs))
    # A limit takes the same trials, with a Δχ² of its own, in place of other lenses' median.
    limits = ringfisher.open_store(config.output / "limits.zarr")
    assert 0.5 < limits.half_significance.item() / row.half_significance < 1.1
    usual = USUAL_EXCESS * limits.effective_threshold.item()
    assert limits.half_significance.item() != pytest.approx(usual, rel=1e-3)

    def unsearchable(*arguments):
        raise InputError("It has no arcs.")

    monkeypatch.setattr("ringfisher.pipeline.stages.search.search_results", unsearchable)
    jobs = run_in_process(configured(tmp_path, {"search": {"most_detections": 2}}), RESULTS)
    assert Results(jobs).failures == {"=one": "It has no arcs."}
    assert set(pd.read_csv(config.output / RESULTS[2]).dropna().lens) == {"simulated"}


@pytest.mark.slow
def test_masses_that_are_never_detected_give_no_limit_and_no_detections(tmp_path):
    light = {"subhalos": {"masses": [1e6, 1e7]}, "completeness": {"haloes": 2}}
    config = configured(tmp_path, light)
    jobs = run_in_process(config, [*RESULTS, "figures/subhalo_sensitivity.png"])
    found = ringfisher.open_store(config.output / "subhalos.zarr", "=one")
    assert found.threshold == math.inf and not found.minimum_mass.count()
    assert not found.expected_detections.any() and "NO LIMIT" in summary(Results(jobs))


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"completeness": {"haloes": 4}}, {"completeness", "detections"}),
        ({"completeness": {"enabled": False}}, {"detections"}),
        ({"search": {"false_alarm_rate": 0.001}}, {"search", "completeness", "detections"}),
        ({"subhalos": {"truncation": 5}}, {"subhalos", "completeness", "detections"}),
    ],
)
def test_a_setting_reruns_what_depends_on_it(tmp_path, changes, stages):
    before, after = (jobs_of(Run.check(configured(tmp_path, each))) for each in ({}, changes))
    assert new_stages(before, after) == stages


@pytest.mark.parametrize("heading", [None, {}, True, "on"])
def test_the_heading_alone_asks_for_it_and_for_the_search(tmp_path, heading):
    lenses, masses = {"one": LENS.write(tmp_path)}, SETTINGS["subhalos"]
    config = tiny(tmp_path, lenses=lenses, subhalos=masses, completeness=heading)
    assert config.completeness.enabled and config.search.enabled


def test_what_cannot_be_measured_is_refused(tmp_path):
    with pytest.raises(InputError, match="completeness: there is no observed lens"):
        tiny(tmp_path, **SETTINGS | {"search": False})
    with pytest.raises(InputError, match=r"Give subhalos\.masses"):
        configured(tmp_path, {"subhalos": {"masses": 1e10}})
