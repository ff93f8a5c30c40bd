"""Observed lenses, from their files to the stores."""

import logging
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch
from astropy.io import fits
from coolest.api.composable_models import ComposableLensModel
from coolest.api.util import get_coolest_object

import ringfisher
from benchmarks import mock_lens
from benchmarks.reconstruction import pulls
from ringfisher.fisher.projector import flat_transfer
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.storage.chunks import read_chunk
from ringfisher.io.storage.keys import recorded_key
from ringfisher.io.storage.tables import read_table
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.run import Run
from tests.in_process import run_in_process

pytestmark = pytest.mark.slow
DATA = Path(__file__).parents[3] / "shared" / "data"
PIXELS, PIXEL_SCALE = 40, 0.11
SMALL = {
    "device": "cpu",
    "detector": {"pixel_scale": 0.3, "pixels": 14, "subsamples": 2},
    "annulus": {"m_max": 2, "n_max": 1},
    "macro": {"multipoles": []},
    "source": {"resolutions": 24},
    "prior": {"kind": "gradient", "strengths": "evidence"},
    "solver": {"chunks": 1},
    "populations": {"realizations": 1, "models": {"cdm": {"mass_min": 3e8}}},
    "subhalos": {"masses": [1e8, 1e10, 1e12]},
    "figures": {"formats": "png", "dpi": 30},
}


def entry(folder, **changes):
    lens = mock_lens.write_observation(folder, PIXELS, PIXEL_SCALE, 0.7, seed=0)
    return (
        lens | {"reconstruction": {"resolution": 32}, "annulus": {"m_max": 3, "n_max": 2}} | changes
    )


def configure(folder, prior=SMALL["prior"], **lenses):
    return ringfisher.load_config(output=folder / "out", lenses=lenses, **SMALL | {"prior": prior})


def entry_in(results):
    """The entry whose files lie beside these results."""
    with tempfile.TemporaryDirectory() as folder:
        lens = entry(Path(folder))
    files = {name: results.parent / f"{name}.fits" for name in ("image", "noise", "psf")}
    return lens | {"observation": lens["observation"] | files}


def edit(path, change):
    fits.writeto(path, change(fits.getdata(path).astype(float)), overwrite=True)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A simulated lens and a mock observation, one of whose pixels is NaN, in one run."""
    folder = tmp_path_factory.mktemp("mixed")
    config = configure(folder, arcs={"x0": 0.2}, mock=entry(folder))
    edit(
        folder / "image.fits",
        lambda image: np.where(np.arange(1600).reshape(40, 40) == 829, np.nan, image),
    )
    run_in_process(
        config, ["table", "coolest", "figures/observation.png", "figures/subhalo_sensitivity.png"]
    )
    return config.output


@pytest.mark.xdist_group("observed")
def test_the_macro_model_is_recovered_within_its_errors_from_five_per_cent_off(mixed):
    fit = ringfisher.open_store(mixed / "observations.zarr", "mock")
    assert max(map(abs, pulls(fit, mock_lens.TRUTH).values())) < 3
    assert fit.error.sel(parameter="einstein_radius") < 0.05 / 5  # so the start was far outside
    freedom = fit.pixels * fit.chi2_per_pixel / fit.reduced_chi2
    assert abs(fit.reduced_chi2 - 1) < 3 * np.sqrt(2 / freedom) and not fit.poor_fit
    assert fit.noise_share == np.clip(1 - fit.recovered_over_predicted, 0, 1) < 0.3
    assert np.isnan(fit.data[20, 29]) and not fit.in_annulus[20, 29] and fit.in_annulus[20, 28]


@pytest.mark.xdist_group("observed")
def test_lenses_with_different_pixels_and_modes_share_the_stores_and_a_table(mixed):
    table = read_table(mixed / "tables" / "lenses.csv").set_index("lens")
    assert table.modes.to_dict() == {"arcs": 5, "mock": 14}
    np.testing.assert_allclose(table.pixel_scale, [0.3, PIXEL_SCALE])
    alone = ringfisher.Case(configure(mixed, arcs={"x0": 0.2})).transfer().transfer
    shared = ringfisher.open_store(mixed / "transfer.zarr", "arcs").transfer
    np.testing.assert_allclose(shared[0], alone, rtol=1e-8)
    found = ringfisher.open_store(mixed / "subhalos.zarr", "mock")
    assert found.delta_chi2.shape == (3, PIXELS, PIXELS)
    best = found.minimum_mass.where(found.minimum_mass == found.minimum_mass.min(), drop=True)
    assert abs(np.hypot(best.x, best.y).item() - 1) < 0.35  # on the arcs


@pytest.mark.xdist_group("observed")
def test_a_uniform_deflection_of_an_observed_lens_cannot_be_seen(mixed):
    file = "chunks/mock/n24/response-gradient.zarr.zip"
    content = read_chunk(mixed / file, recorded_key(mixed, file))
    case = restore(Linearization, content, torch.device("cpu"), "case")
    shifted = case.response.whiten(case.response.sensitivity.sum(1))
    assert flat_transfer(shifted, case.nuisance(False)).max() < 1e-6
    assert flat_transfer(shifted, case.macro_columns).min() > 0.01


@pytest.mark.xdist_group("observed")
def test_a_case_gives_the_workflow_s_fit_and_its_transfer_function(mixed):
    config = configure(mixed.parent, mock=entry_in(mixed))
    case = ringfisher.Case(config)
    stored = ringfisher.open_store(mixed / "observations.zarr", "mock")
    assert set(case.fit) == set(stored)
    np.testing.assert_allclose(case.fit.value, stored.value, atol=1e-5)
    assert {"q", "phi", "gamma_ext", "phi_ext"} < set(
        read_table(mixed / "tables/fits.csv").parameter
    )
    stored = ringfisher.open_store(mixed / "transfer.zarr", "mock").transfer
    np.testing.assert_allclose(case.transfer().transfer, stored[0], atol=1e-4)
    with pytest.raises(ringfisher.RingfisherError, match="Leave `source` out"):
        ringfisher.Case(config, source=np.ones((8, 8)))


@pytest.mark.xdist_group("observed")
def test_maps_take_the_fit_s_priors_unless_another_is_named(mixed, tmp_path):
    named = ringfisher.open_store(mixed / "subhalos.zarr", "mock").load()
    shutil.copytree(mixed, tmp_path / "out")
    jobs = run_in_process(configure(tmp_path, {}, mock=entry_in(mixed)), ["subhalos.zarr"])
    assert not any(job.is_done() for job in jobs.wanted() if job.stage == "response")
    own = ringfisher.open_store(tmp_path / "out/subhalos.zarr", "mock")
    fit = ringfisher.open_store(mixed / "observations.zarr", "mock")
    assert own.fiducial_strength == fit.reconstruction_strength != named.fiducial_strength
    # Two codes, with other sources and priors, agree roughly on what the arcs can show.
    assert 0.5 < own.delta_chi2.sel(mass=1e10).max() / named.delta_chi2.sel(mass=1e10).max() < 3


@pytest.mark.xdist_group("observed")
def test_coolest_s_library_renders_the_fit_to_its_chi2(mixed, tmp_path):
    with tarfile.open(mixed / "coolest/mock.tar.gz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    file = get_coolest_object(str(tmp_path / "model"))
    render, mask = file.meta["render"], file.likelihoods[0].get_mask_pixels()
    residuals, _ = ComposableLensModel(
        file,
        str(tmp_path),
        kwargs_selection_source={"entity_selection": render["source_entities"]},
        kwargs_selection_lens_mass={"entity_selection": render["mass_entities"]},
    ).model_residuals(mask, supersampling=render["supersampling"])
    fit = ringfisher.open_store(mixed / "observations.zarr", "mock")
    ours = float((fit.residual.where(fit.in_annulus) ** 2).sum())
    assert mask.sum() == fit.pixels
    assert (residuals**2).sum() == pytest.approx(file.meta["chi2"], rel=0.02)
    assert (residuals**2).sum() == pytest.approx(ours, rel=0.02)


def test_a_poor_fit_is_loud(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("ringfisher.model.accuracy.MOST_STEPS", 2)  # to save time
    config = configure(
        tmp_path, mock=entry(tmp_path, lens_light=False, reconstruction={"resolution": 8})
    )
    with caplog.at_level(logging.WARNING, "ringfisher"):
        run_in_process(config, ["observations.zarr"])
    fit = ringfisher.open_store(config.output / "observations.zarr", "mock")
    assert (
        "The reduced χ² in the annulus" in fit.warnings.item()
        and fit.poor_fit
        and f"POOR FIT of mock: {fit.warnings.item()}" in caplog.text
    )


def test_a_lens_far_from_the_middle_gets_the_frame_that_it_would_have_there(tmp_path):
    lens = entry(tmp_path)

    def framed(lens):
        whole = load_observed(configure(tmp_path, mock=lens).lenses["mock"])
        return whole.about(whole.macro.x0, whole.macro.y0, whole.hint, None)

    centred = framed(lens)
    for name in ("image", "noise"):
        edit(
            tmp_path / f"{name}.fits",
            lambda a: np.pad(a, ((20, 0), (0, 30)), constant_values=np.nan),
        )
    moved = lens | {"x0": lens["x0"] - 15 * PIXEL_SCALE, "y0": lens["y0"] + 10 * PIXEL_SCALE}
    found = framed(moved)
    margin = (len(found.data.image) - PIXELS) // 2  # masked, on the image or off it
    np.testing.assert_array_equal(found.data.image, np.pad(centred.data.image, margin))
    np.testing.assert_array_equal(found.data.usable, np.pad(centred.data.usable, margin))
    assert found.origin == pytest.approx((-15 * PIXEL_SCALE, 10 * PIXEL_SCALE))
    assert (found.macro.x0, found.macro.y0) == pytest.approx((lens["x0"], lens["y0"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"einstein_radius": 5}, "fit in the image"),
        ({"einstein_radius": 0.1}, "at least 3 pixels"),
        ({"annulus": {"r_in": 8, "r_out": 9}}, "0 usable pixels"),
        ({"annulus": {"r_out": 3}}, "the image ends 2.2″ from the lens"),
        ({"neighbours": [{"x0": 31, "y0": 12}]}, "far outside the image"),
        ({"coolest": "model.json"}, "brings its own data"),
    ],
)
def test_a_bad_entry_stops_the_run_before_any_job(tmp_path, changes, message):
    with pytest.raises(ringfisher.RingfisherError, match=f"lenses.mock.*{message}"):
        Run.check(configure(tmp_path, mock=entry(tmp_path, **changes)))


def test_a_mask_of_the_other_convention_is_noticed(tmp_path):
    lens = entry(tmp_path)
    y, x = (np.indices((PIXELS, PIXELS)) - 19.5) * PIXEL_SCALE
    fits.writeto(tmp_path / "keep.fits", (np.hypot(x, y) < 1.8).astype(np.uint8))
    lens["observation"]["mask"] = tmp_path / "keep.fits"
    with pytest.raises(ringfisher.RingfisherError, match="nonzero: include"):
        Run.check(configure(tmp_path, mock=lens))


def test_an_image_without_arcs_is_refused(tmp_path):
    config = configure(tmp_path, mock=entry(tmp_path, lens_light=False))
    sigma = fits.getdata(tmp_path / "noise.fits")
    edit(tmp_path / "image.fits", lambda _: np.random.default_rng(0).normal(0, sigma))
    with pytest.raises(ringfisher.RingfisherError, match="No arcs"):
        run_in_process(config, ["observation"])


@pytest.mark.skipif(not DATA.exists(), reason="needs the public data in ../shared/data")
def test_coolest_s_code_2_is_rendered_to_its_noise(tmp_path):
    file = DATA / "coolest" / "code_2" / "coolest_code_2.json"
    config = configure(tmp_path, real={"coolest": file, "annulus": {"m_max": 1, "n_max": 1}})
    run_in_process(config, ["observations.zarr"])
    fit = ringfisher.open_store(config.output / "observations.zarr", "real")
    assert abs(fit.frame_chi2_per_pixel - 0.99) < 0.03


def test_a_case_without_redshifts_or_a_noise_map_is_fitted_but_not_searched(tmp_path):
    lens = entry(tmp_path, redshifts=None)
    with_map = ringfisher.Case(SMALL, lens=lens).fit.sel(parameter="einstein_radius")
    del lens["observation"]["noise"]
    case = ringfisher.Case(SMALL, lens=lens)
    radius = case.fit.sel(parameter="einstein_radius")
    assert abs(radius.value - with_map.value) < with_map.error
    assert radius.error.item() == pytest.approx(with_map.error.item(), rel=0.3)
    assert "derived from the image" in case.fit.warnings.item() and not case.fit.poor_fit
    transfer = case.transfer(1.0)
    assert transfer.k_physical.isnull().all() and transfer.transfer.notnull().all()
    with pytest.raises(ringfisher.RingfisherError, match="A search needs the redshifts"):
        case.search()
