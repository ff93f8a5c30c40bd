"""The search in the workflow and in `Case`."""

import math
from dataclasses import replace

import caustics
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits

import ringfisher
from benchmarks.random_lenses import RandomLens
from ringfisher.io.readers.config import merge
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.status import Results
from ringfisher.pipeline.summary import config_yaml, summary
from tests.analysis.searched import KAPPA_S, SCALE_RADIUS, brightest
from tests.in_process import run_in_process
from tests.pipeline.samples import tiny
from tests.pipeline.test_dependence import new_stages

pytestmark = pytest.mark.slow

LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
HALO = {"x": 1.3, "y": 0.6, "mass": 2e10, "concentration": 30}
SIMULATED = {
    "detector": {"pixel_scale": 0.12, "pixels": 40, "psf": {"fwhm": 0.2}, "noise": {"sigma": 0.01}},
    "lenses": {"arcs": {"q": 0.8, "x0": 0.1}},
    "source": {"resolutions": 32, "fov_kpc": 10},
    "search": {"inject": [HALO], "profiles": "nfw", "most_detections": 1, "free_redshift": False},
}
# Rows below, and columns to the left, so that the lens is far from the middle of its file.
PADDING = ((30, 0), (17, 0))


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    entry = LENS.with_halo(*brightest(LENS), KAPPA_S, SCALE_RADIUS).write(folder)
    for name in ("image", "noise"):
        path = entry["observation"][name]
        fits.writeto(
            path,
            np.pad(fits.getdata(path), PADDING, "constant", constant_values=np.nan),
            overwrite=True,
        )
    entry |= {"x0": 0.85, "y0": 1.5, "reconstruction": {"resolution": 24}}
    wanted = {"search": {"profiles": "truncated_nfw"}, "posterior": {"chains": 2, "draws": 10}}
    config = tiny(folder, lenses={"=one": entry}, limits={"false_alarms": [0.3, 0.3]}, **wanted)
    jobs = jobs_of(Run.check(config))
    own = [job.outputs[0] for job in jobs.wanted() if job.outputs[0].startswith("figures/search")]
    return config, run_in_process(config, ["tables/candidates.csv", "limits.zarr", *own])


@pytest.mark.xdist_group("search stages")
def test_a_detection_is_placed_in_the_user_s_own_image(observed):
    best = pd.read_csv(observed[0].output / "tables/candidates.csv").iloc[0]
    column, row = brightest(LENS) / 0.1 + 23.5 + [17, 30]
    assert best.detected and best.lens == "'=one" and best.profile == "truncated_nfw"
    assert math.dist((best.row, best["column"]), (row, column)) < 1
    assert math.dist((best.x, best.y), brightest(LENS) + np.array([0.85, 1.5])) < 0.1
    assert best.filter(like="_error").gt(0).all() and best.filter(like="control_").notna().all()


@pytest.mark.xdist_group("search stages")
def test_the_store_s_maps_are_where_its_candidates_are(observed):
    store = ringfisher.open_store(observed[0].output / "search.zarr")
    assert store.significance.dims == ("lens", "scale_radius", "y", "x")
    assert store.convergence.dims == ("lens", "y", "x")
    lens = store.isel(lens=0, candidate=0)
    here = lens.sel(x=float(lens.candidate_x), y=float(lens.candidate_y), method="nearest")
    assert here.significance.max() > 0.8 * lens.significance.max()
    assert 4 < lens.significance.max() < lens.candidate_significance
    assert 0 < lens.negative_significance < lens.candidate_significance
    assert (lens.residual_after**2).sum() < (lens.residual_before**2).sum()


@pytest.mark.xdist_group("search stages")
def test_a_subhalo_is_found_near_the_lens_s_redshift(observed):
    best, *others = pd.read_csv(observed[0].output / "tables/candidates.csv").itertuples()
    width = best.redshift_high - best.redshift_low
    assert 0 < width < 0.3 and abs(best.redshift - 0.5) < 1.5 * width
    assert best.off_plane_ln_odds < 1 and 0.5 < best.mass_at_redshift / best.mass < 2
    assert all(math.isnan(each.redshift) for each in others)


@pytest.mark.xdist_group("search stages")
def test_a_detection_that_cures_a_poor_fit_counts_against_warm_dark_matter(observed):
    store = ringfisher.open_store(observed[0].output / "limits.zarr")
    assert store.status == "ok" and store.detections == 1
    assert store.half_mode_likelihood[0] > 2 * store.half_mode_likelihood[-1]


@pytest.mark.xdist_group("search stages")
def test_the_summary_lists_the_detection_and_nothing_waited_for_a_basis(observed):
    config, jobs = observed
    text = summary(Results(jobs))
    assert "1 detected in 1 lenses" in text and "=one at (" in text and "DETECTED" in text
    assert "Negative mass, which can only be a false alarm" in text
    assert len(list(config.output.glob("figures/search/*.png"))) == 1
    assert not list(config.output.glob("chunks/*/basis*"))


@pytest.mark.xdist_group("search stages")
def test_the_posterior_has_the_detection_where_the_search_put_it(observed, monkeypatch):
    monkeypatch.setattr("ringfisher.model.accuracy.WARM_UP", 10)
    monkeypatch.setattr("ringfisher.model.accuracy.MOST_DOUBLINGS", 2)
    run_in_process(observed[0], ["posterior.zarr"])
    draws = ringfisher.open_store(observed[0].output / "posterior.zarr", "=one")
    best = pd.read_csv(observed[0].output / "tables/candidates.csv").iloc[0]
    for ours, theirs in (("x0", "x"), ("y0", "y"), ("mass_1kpc", "mass_1kpc")):
        pulls = (draws[f"halo_1_{ours}"] - best[theirs]) / best[f"{theirs}_error"]
        assert abs(pulls.median()) < 3 and 0.1 < pulls.std() < 3


def test_a_simulated_lens_gives_back_its_halo_in_the_workflow_and_in_a_case(tmp_path, monkeypatch):
    monkeypatch.setattr("ringfisher.io.settings.lenses.Reconstruction.nodes", 22)
    config = tiny(tmp_path, **SIMULATED)
    run_in_process(config, ["search.zarr"])
    stored = ringfisher.open_store(config.output / "search.zarr", "arcs")
    best = stored.isel(candidate=0)
    assert best.candidate_detected
    assert math.dist((best.candidate_x, best.candidate_y), (HALO["x"], HALO["y"])) < 0.1
    assert (
        abs(np.log(best.candidate_mass / HALO["mass"]))
        < 4 * best.candidate_mass_error / best.candidate_mass
    )
    # At a rate that nothing reaches by chance, and with the halo left out.
    empty = ringfisher.Case(config).search(inject=[], false_alarm_rate=1e-4)
    assert set(empty.data_vars) == set(stored.data_vars) and not empty.candidate_detected.any()
    xr.testing.assert_equal(empty.scale_radius.variable, stored.scale_radius.variable)


def test_a_halo_behind_the_lens_is_put_there(tmp_path, monkeypatch):
    monkeypatch.setattr("ringfisher.io.settings.lenses.Reconstruction.nodes", 22)
    behind = HALO | {"mass": 1e11, "redshift": 0.7}
    found = ringfisher.Case(tiny(tmp_path, **SIMULATED)).search(inject=behind, free_redshift=True)
    best = found.isel(candidate=0)
    assert best.candidate_detected and best.candidate_off_plane_ln_odds > 3
    sigma = float(best.candidate_redshift_high - best.candidate_redshift_low) / 2
    assert abs(best.candidate_redshift - 0.7) < 3 * sigma < 0.15
    assert float(best.candidate_mass_at_redshift) == pytest.approx(1e11, rel=0.5)


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"search": {"false_alarm_rate": 0.001}}, {"search"}),
        ({"search": {"scale_radii": [0.1]}}, {"search"}),
        ({"search": {"scale_radii": [0.5, 0.12, 0.03]}}, set()),
        ({"search": {"profiles": "pseudo_jaffe"}}, {"search"}),
        ({"search": {"most_detections": 2}}, {"search"}),
        ({"search": {"enabled": False}}, set()),
        ({"search": {"inject": [HALO | {"mass": 1e9}]}}, {"mock", "search"}),
        ({"macro": {"multipole_prior": 0.02}}, {"mock", "search"}),
    ],
)
def test_a_setting_reruns_what_depends_on_it(tmp_path, changes, stages):
    before, after = (
        jobs_of(Run.check(tiny(tmp_path, **merge(SIMULATED, c)))) for c in ({}, changes)
    )
    assert new_stages(before, after) == stages


@pytest.mark.parametrize("text", ["search:", "search: {}", "search: true", "search: {enabled: on}"])
def test_the_heading_alone_asks_for_a_search_and_is_written_back(tmp_path, text):
    entry = "{observation: {image: a.fits, noise: b.fits, psf: c.fits}}"
    (tmp_path / "a.yaml").write_text(f"lenses: {{one: {entry}}}\n{text}\n")
    (tmp_path / "b.yaml").write_text(config_yaml(ringfisher.load_config(tmp_path / "a.yaml")))
    assert ringfisher.load_config(tmp_path / "b.yaml").search.enabled
    assert not ringfisher.load_config().search.enabled


def test_the_heading_switches_on_what_the_file_of_defaults_has_off():
    config = ringfisher.load_config(WORKFLOW_ROOT / "config.yaml", **SIMULATED)
    assert config.search.enabled


def test_a_case_refuses_a_search_that_it_cannot_make():
    source, small = np.ones((8, 8)), {"detector": {"pixel_scale": 0.3, "pixels": 14}}
    sphere = caustics.SIS(caustics.FlatLambdaCDM(), x0=0.125, y0=0.0, Rein=1.5)
    for lens, settings, message in (
        ({}, {}, "detector.noise"),
        ({}, {"rate": 0.1}, "unknown key"),
        (sphere, {}, "detector.noise"),
    ):
        with pytest.raises(ringfisher.RingfisherError, match=message):
            ringfisher.Case(small, lens=lens, resolution=8, source=source).search(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"search": {}}, "no observed lens"),
        ({"search": {"inject": []}}, "detector.noise"),
        (merge(SIMULATED, {"search": {"inject": HALO | {"x": 30}}}), "off the image"),
        (merge(SIMULATED, {"search": {"inject": HALO | {"mass": 9}}}), "mass"),
        (merge(SIMULATED, {"search": {"inject": HALO | {"redshift": 1}}}), "behind the source"),
        (merge(SIMULATED, {"search": {"profiles": "sis"}}), "pseudo_jaffe"),
        (merge(SIMULATED, {"search": {"false_alarm_rate": 5}}), "false_alarm_rate"),
    ],
)
def test_a_search_that_cannot_be_meant_is_refused(settings, message):
    with pytest.raises(ringfisher.RingfisherError, match=message):
        ringfisher.load_config(**settings)


@pytest.mark.long
def test_a_caustics_lens_is_fitted_and_searched_in_place_of_the_macro_model(tmp_path):
    lens = replace(LENS, truth=LENS.truth | {"t": 1.0, "gamma_ext": 0.0})
    entry = lens.with_halo(*brightest(lens), KAPPA_S, SCALE_RADIUS).write(tmp_path)
    entry["reconstruction"] = {"resolution": 24}
    sie = caustics.SIE(caustics.FlatLambdaCDM(), x0=0.0, y0=0.0, q=0.9, phi=1.0, Rein=lens.hint)
    case = ringfisher.Case({"device": "cpu"}, lens=entry, resolution=16, mass=sie)
    fitted = case.fit.value.to_series()
    assert set(fitted.index) == {"x0", "y0", "q", "phi", "Rein", "einstein_radius"}
    assert fitted.Rein == pytest.approx(lens.truth["einstein_radius"], rel=0.03)
    assert fitted.q == pytest.approx(lens.truth["q"], abs=0.05)
    best = case.search(profiles="nfw", most_detections=1, free_redshift=False).isel(candidate=0)
    assert best.candidate_detected
    assert math.dist((best.candidate_x, best.candidate_y), brightest(lens)) < 0.1
    assert 0 < case.transfer(1).transfer.mean() < 1
