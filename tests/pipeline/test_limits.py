"""A sample's limit, a survey's forecast, and haloes off the plane, in the workflow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import ringfisher
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.limits.sample import counts_of
from ringfisher.analysis.limits.universe import Universe
from ringfisher.analysis.survey.simulation import Telescope
from ringfisher.io.readers.config import merge
from ringfisher.io.readers.survey import survey_lenses
from ringfisher.io.storage.chunks import read_chunk
from ringfisher.model.mock import de_vaucouleurs
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.status import Results
from ringfisher.pipeline.summary import config_yaml, summary
from tests.in_process import run_in_process
from tests.io.test_survey import EXAMPLE
from tests.pipeline.samples import tiny
from tests.pipeline.test_dependence import new_stages
from tests.small_lens import CPU

pytestmark = pytest.mark.slow

EUCLID = ringfisher.load_config(EXAMPLE)
SURVEY = {"detector": EUCLID.detector.model_dump(), "survey": {"lenses": 2, "sizes": [10, 1e5]}}
LIMITS = ["limits", "limit_priors", "limits_by_lens", "measured_power"]


def table(config, name):
    return pd.read_csv(config.output / "tables" / f"{name}.csv")


def sample_of(folder):
    """A good lens, one that is far noisier than its map says, one without arcs, and a bad row."""
    rows = []
    for name in ("=good", "poor", "blank"):
        lens = RandomLens.draw(3, pixels=44, pixel_scale=0.11)
        files = lens.write(folder / name)["observation"]
        rough = {"=good": lens.image, "blank": 0 * lens.image}.get(name)
        if rough is None:
            rough = lens.image + 2 * lens.sigma * np.random.default_rng(0).normal(size=(44, 44))
        fits.writeto(files["image"], rough, overwrite=True)
        rows.append(
            files | {"name": name, "z_lens": 0.5, "z_source": 1, "einstein_radius": lens.hint}
        )
    pd.DataFrame([*rows, rows[0] | {"name": "bad", "z_source": 0.1}]).to_csv(folder / "a.csv")
    return {"sample": folder / "a.csv", "lenses": {}, "limits": {}}


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    config = tiny(folder, **sample_of(folder))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ringfisher.io.settings.lenses.Reconstruction.nodes", 18)
        targets = [*(f"tables/{name}.csv" for name in LIMITS), "figures/limits.png"]
        return config, run_in_process(config, targets)


@pytest.mark.xdist_group("limits")
def test_lenses_that_cannot_be_used_are_left_out_by_name(sample):
    config, jobs = sample
    lenses = table(config, "limits_by_lens").set_index("lens")
    assert list(lenses.index) == ["'=good", "poor", "blank", "bad"]
    assert lenses.status["'=good"] == "ok" and lenses.status["poor"].startswith("Poor fit.")
    assert "behind the lens" in lenses.status["bad"] and lenses.detections.count() == 1
    assert lenses.information_share.sum() == 1
    assert set(table(config, "measured_power").lens) == {"(sample)", "'=good"}
    assert "Left out: poor, blank, bad" in summary(Results(jobs))


@pytest.mark.xdist_group("limits")
def test_one_faint_lens_sets_no_limit_and_says_so(sample):
    config, jobs = sample
    found = table(config, "limits").set_index("parameter")
    assert found.verdict.str.contains("only reflects the prior").all()
    assert np.log10(found["median"].half_mode_mass) == pytest.approx(9.5, abs=0.1)
    assert "Half-mode mass: no upper limit" in summary(Results(jobs))
    store = ringfisher.open_store(config.output / "limits.zarr")
    # With nothing found, ln L is minus the count that was expected, averaged over the priors.
    (job,) = (j for j in jobs.wanted() if j.stage == "reach" and "good" in j.outputs[0])
    priors, masses = config.limits.settled(0.01), np.array([[1e6], [1e13]])
    counts = counts_of(read_chunk(config.output / job.outputs[0], job.key), priors)
    drawn = Universe.drawn(priors, masses, np.random.default_rng(0).normal(size=(9999, 10)))
    cold, warm = counts.expected(replace(drawn, subhalo_fraction=0.01)).sum(-1).mean(1)
    column = store.log_likelihood.sel(subhalo_fraction=0.01, method="nearest")
    assert float(column[-1] - column[0]) == pytest.approx(cold - warm, rel=0.2)
    assert 0 < store.expected_subhaloes[0] + store.expected_line_of_sight[0] < cold
    assert (store.sample_power_upper_limit > store.sample_cold_power).all()


@pytest.mark.xdist_group("limits")
def test_a_limit_asks_for_none_of_the_paper_s_sweep(sample):
    stages = {job.stage for job in sample[1].wanted()}
    assert stages == {"observation", "search", "reach", "gather", "table", "figure"}
    config = sample[0]
    (config.output / "again.yaml").write_text(config_yaml(config))
    assert ringfisher.load_config(config.output / "again.yaml") == config


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"limits": {"half_mode_mass": [1e7, 1e12], "false_alarms": [1, 1]}}, set()),
        ({"limits": {"subhalo_fraction": [0.01, 0.01]}}, set()),
        ({"survey": {"sizes": 5, "subhalo_fraction": 0.1}}, set()),
        ({"limits": {"completeness": [1, 1], "dense_concentration": 3}}, set()),
        ({"survey": {"usable_share": 1}}, set()),
        ({"survey": {"threshold_factors": 1}}, {"survey"}),
        ({"limits": {"bands": [2, 5]}}, {"reach"}),
        *(
            ({"limits": {key: value}}, {"reach", "survey"})
            for key, value in (("masses", [1e7, 1e10]), ("slope", 2), ("field_mass_max", 1e11))
        ),
        ({"haloes": {"scatter": 0.2}}, {"reach", "survey"}),
        ({"search": {"false_alarm_rate": 0.001}}, {"search", "reach", "survey"}),
        ({"search": {"free_redshift": False}}, {"search", "reach"}),
        ({"survey": {"source_magnitude": [22, 23]}}, {"survey"}),
    ],
)
def test_a_setting_reruns_what_depends_on_it(tmp_path, changes, stages):
    lens = RandomLens.draw(3, pixels=44, pixel_scale=0.11).write(tmp_path)
    both = SURVEY | {"lenses": {"a": lens}, "limits": {}}
    before, after = (jobs_of(Run.check(tiny(tmp_path, **merge(both, c)))) for c in ({}, changes))
    assert new_stages(before, after) == stages


def test_a_survey_forecasts_from_a_table_with_a_lens_that_is_too_faint(tmp_path):
    rows = "name,einstein_radius,source_magnitude\n=bright,0.8,22\ndim,0.8,24\nunseen,0.8,35\n"
    (tmp_path / "a.csv").write_text(rows)
    wanted = {"lenses": None, "table": tmp_path / "a.csv", "threshold_factors": [1.1, 1.2, 1.6]}
    config = tiny(tmp_path, **merge(SURVEY, {"survey": wanted}))
    jobs = run_in_process(config)
    assert {job.stage for job in jobs.wanted()} == {
        "picture",
        "survey",
        "gather",
        "table",
        "figure",
    }
    lenses, sizes = table(config, "survey_lenses"), table(config, "survey")
    assert lenses.status.tolist() == ["ok", "ok", "too faint"] and lenses.lens[0] == "'=bright"
    each = lenses.expected_subhaloes + lenses.expected_line_of_sight
    assert each[0] > each[1] >= each[2] == 0
    assert sizes.expected_detections.tolist() == pytest.approx(
        [10 * 0.8 * each.mean(), 1e5 * 0.8 * each.mean()]
    )
    assert sizes.half_mode_limit[1] < sizes.half_mode_limit[0] <= 1e13
    assert sizes.prior_only_share[0] > 0.5 > sizes.prior_only_share[1]
    assert "Simulate more" in summary(Results(jobs))


def test_a_survey_s_image_has_the_light_and_the_noise_that_were_asked_for():
    (lens,) = survey_lenses(EUCLID.survey.model_copy(update={"lenses": 1}), 0, []).values()
    changes = {"q": 1, "gamma_ext": 0, "source_offset": 0.5, "einstein_radius": 1.2}
    lens = lens.model_copy(update=changes | {"source_radius": 0.05, "lens_magnitude": 40})
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    shared = EUCLID.detector, EUCLID.macro, "Planck18", EUCLID.haloes, EUCLID.limits.model
    telescope = Telescope(np.exp(-8 * (x * x + y * y)), *shared, 0.01, (0.1,), CPU)
    frame, truth, drawn = telescope.observed(lens, np.random.default_rng(0))
    arcs = drawn.image
    # An isothermal sphere magnifies a small source by 2 θ_E/β.
    electrons = 2260 * 10 ** (0.4 * (25.72 - lens.source_magnitude))
    assert arcs.sum() == pytest.approx(4 * electrons, rel=0.03)
    assert np.std((frame.image - arcs) / frame.sigma) == pytest.approx(1 / 1.48, rel=0.05)
    within = frame.distance(truth.centre) < 1.2
    assert de_vaucouleurs(frame, truth, 24)[within].sum() == pytest.approx(0.5, 4e-3)


def test_a_catalogue_off_the_plane_has_the_signal_of_its_map(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,mass,redshift\n0.825,0.225,1e9,0.7\n")
    config = tiny(
        tmp_path,
        lenses={"arcs": {"x0": 0.2}},
        prior={"kind": "gradient", "strengths": 1},
        detector={"noise": {"sigma": 1e-3}},
        haloes={"relations": "colossus"},
        populations={"models": {"listed": {"catalogue": tmp_path / "a.csv"}}},
        subhalos={"masses": [1e8, 1e9, 1e10], "redshifts": [0.7, 5], "threshold": 0.1},
        forecast={"significance": 2},
    )
    run_in_process(config, ["tables/detections.csv", "forecast.zarr"])
    maps, forecast = (
        ringfisher.open_store(config.output / f"{name}.zarr", "arcs")
        for name in ("subhalos", "forecast")
    )
    assert len(maps.redshift) == 7 and maps.redshift.max() < 1
    there = maps.line_of_sight_delta_chi2.sel(
        redshift=0.7, mass=1e9, x=0.825, y=0.225, method="nearest"
    )
    assert float(forecast.expected_delta_chi2[0]) == pytest.approx(float(there), rel=0.05)
    assert there > 0.2 and table(config, "detections").expected_line_of_sight[0] == 1


@pytest.mark.xdist_group("limits")
def test_no_job_waits_for_another_of_its_own_slurm_job(sample):
    jobs = sample[1]
    group = {job: jobs.group(job.rule)(job.wildcards) for job in jobs.wanted()}
    assert "gather_group" in group.values()
    assert not [job for job in group for need in job.needs if group[job] == group[need] is not None]
