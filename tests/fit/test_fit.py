"""Whole fits of lenstronomy's mocks, in the ways that lenses come."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from astropy.io import fits
from scipy.ndimage import gaussian_filter

import ringfisher
from benchmarks.random_lenses import RandomLens
from benchmarks.reconstruction import pulls, refitted_over_predicted
from ringfisher.fit.calibration import recovered_over_predicted
from ringfisher.fit.extent import mesh_about
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.results import results_of
from ringfisher.fit.rounds import fit_round
from ringfisher.fit.start.first_bands import found_bands
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.lenses import Macro
from ringfisher.io.storage.variables import dataset
from ringfisher.model.accuracy import MIDDLE
from tests.small_lens import CPU

pytestmark = pytest.mark.slow

PIXELS, SCALE = 48, 0.1
RING, LOPSIDED, FAINT = 2, 0, 5  # seeds


def draw(seed=RING, **options):
    return RandomLens.draw(seed, pixels=PIXELS, pixel_scale=SCALE, **options)


def fitted(entry, **settings):
    entry = {"reconstruction": {"resolution": 26}} | entry
    config = ringfisher.load_config(lenses={"mock": entry}, **settings)
    whole = load_observed(lens := config.lenses["mock"])
    fit = fit_observed(whole, lens, config.macro, 3, torch.device("cpu"))
    return whole, fit, results_of("mock", fit)[0]


def edit(entry, change, *names):
    for path in (entry["observation"][name] for name in names):
        fits.writeto(path, change(fits.getdata(path).astype(float)), overwrite=True)


def assert_good(found, truth):
    assert not found["poor_fit"], found["warnings"]
    assert max(map(abs, pulls(found, truth).values())) < 4
    assert 0.8 < found["reduced_chi2"] < 1.2


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """With no hint."""
    entry = draw().write(tmp_path_factory.mktemp("plain"))
    return fitted(entry | {"einstein_radius": "auto"})


@pytest.mark.xdist_group("fit")
def test_a_lens_and_its_noise_are_found_without_a_hint(plain):
    lens, found = draw(), plain[2]
    assert_good(found, lens.truth)
    assert found["error"][2] < 0.01 and found["warnings"] == ""
    assert found["noise_correlation"].max() == pytest.approx((lens.resampling**2).sum(), rel=0.15)
    assert np.nanstd(found["residual"]) < 0.8 < 0.9 < np.nanstd(found["whitened_residual"])


@pytest.mark.xdist_group("fit")
def test_the_source_is_lenstronomy_s_and_the_covariance_has_the_errors(plain):
    found = dataset("observations", plain[2])
    for name, true in draw().unlensed.items():
        assert abs(found[name] - true) < 3 * found[f"{name}_error"] < true
    free = found.covariance.dropna("parameter", how="all").dropna("other_parameter")
    assert set(found.parameter.values) - set(free.parameter.values) == set(
        ("q", "phi", "gamma_ext", "phi_ext")
    )
    np.testing.assert_allclose(np.diag(free), found.error.sel(parameter=free.parameter) ** 2)


@pytest.mark.xdist_group("fit")
def test_a_halo_that_lenstronomy_adds_has_the_predicted_chi2(plain):
    whole, fit, found = plain
    assert 0.75 < refitted_over_predicted(draw(), whole, fit)[1] < 1.33
    assert 0.75 < found["recovered_over_predicted"] < 1.33


@pytest.mark.xdist_group("fit")
def test_a_lens_that_still_moves_in_its_last_round_has_not_converged(plain):
    fit = plain[1]
    radius = fit.lens.einstein_radius
    astray = replace(fit.bands[0], lens=fit.lens.with_values(einstein_radius=1.06 * radius))
    again = fit_round([astray], fit.choices, MIDDLE._replace(chooses=False))
    assert again.lens.einstein_radius == pytest.approx(radius, rel=0.005)
    assert fit.converged and not again.converged


def test_the_mesh_has_room_for_wings_that_are_too_faint_to_see():
    """A compact source's arcs land within 0.1″, and an exponential disc goes on far beyond."""
    beta = torch.tensor(np.random.default_rng(0).normal(0, 0.04, (2000, 2)))
    meshes = [mesh_about(beta, torch.ones(2000).double(), 30, 0.05, wings=w) for w in (0, 0.5)]
    assert [bool(mesh.covers(beta.new_tensor([0.23, 0]), 0)) for mesh in meshes] == [False, True]


@pytest.mark.xdist_group("fit")
def test_injections_expose_a_source_whose_noise_passes_for_detail(plain):
    fit = plain[1]
    (arcs,) = fit.bands[0].lensed
    source = arcs.source
    noise = torch.tensor(np.random.default_rng(0).standard_normal(len(source.values)))
    noisy = replace(source, values=source.values + 0.2 * source.values.max() * noise)
    predicting = replace(fit, given=replace(arcs, source=noisy))
    assert recovered_over_predicted(predicting)[0] < 0.5


def test_a_lens_far_from_the_middle_of_an_oblong_image_in_small_units(tmp_path):
    lens = draw(LOPSIDED)
    entry = lens.write(tmp_path) | {"reconstruction": {}}  # arcs so bright need all the nodes
    edit(
        entry,
        lambda a: 1e-18 * np.pad(a, ((15, 0), (0, 24)), constant_values=np.nan),
        "image",
        "noise",
    )
    moved = {"x0": lens.truth["x0"] - 12 * SCALE, "y0": lens.truth["y0"] + 7.5 * SCALE}
    assert_good(fitted(entry)[2], lens.truth | moved)


@pytest.mark.parametrize("stated", [False, "auto"])
def test_arcs_without_a_galaxy_are_not_taken_for_one(tmp_path, stated):
    lens = draw(LOPSIDED)
    entry = lens.write(tmp_path) | {"lens_light": stated}
    edit(entry, lambda image: image - lens.lens_light, "image")
    assert_good(fitted(entry)[2], lens.truth)


def test_the_search_s_rivals_come_in_the_frame_of_the_fit(tmp_path):
    lens = draw(FAINT)
    entry = lens.write(tmp_path) | {"einstein_radius": "auto"}
    edit(entry, lambda a: np.pad(a, ((0, 0), (0, 24)), constant_values=np.nan), "image", "noise")
    settings = ringfisher.load_config(lenses={"mock": entry}).lenses["mock"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ringfisher.fit.start.race.CLOSE", np.inf)
        _, (band,), rivals = found_bands(load_observed(settings), settings, Macro(), CPU)
    assert rivals and all(math.dist(r.lens.centre, band.lens.centre) < 0.3 for r in rivals)


def test_a_satellite_s_mass_and_light_are_fitted(tmp_path):
    lens = draw(satellite=True)
    start = {"x0": lens.satellite["x"] + 0.05, "y0": lens.satellite["y"] - 0.05}
    found = fitted(lens.write(tmp_path) | {"satellites": [start]})[2]
    assert_good(found, lens.truth)
    row = found["parameter"].index("satellite_1_einstein_radius")
    value, error = found["value"][row], found["error"][row]
    assert abs(value - lens.satellite["einstein_radius"]) < 3 * error < value


def test_a_mask_over_most_of_the_signal_is_named_and_the_errors_hold(tmp_path):
    lens = draw()
    hidden = gaussian_filter(lens.arcs, 1) > 0.3 * lens.arcs.max()
    found = fitted(replace(lens, mask=hidden & (np.arange(PIXELS) > 14)).write(tmp_path))[2]
    assert found["poor_fit"] and "The mask and the annulus hide" in found["warnings"]
    assert max(map(abs, pulls(found, lens.truth).values())) < 5


def test_one_image_alone_is_not_called_a_lens(tmp_path):
    lens = draw()
    y, x = (np.indices((PIXELS, PIXELS)) - (PIXELS - 1) / 2) * SCALE
    entry = lens.write(tmp_path)
    blob = 0.5 * np.exp(-((x - 1.3) ** 2 / 0.02 + y**2 / 0.06))
    edit(entry, lambda image: image - lens.arcs + blob, "image")
    assert fitted(entry)[2]["poor_fit"]


def test_the_priors_of_the_slope_and_the_multipoles_are_settings(tmp_path):
    entry = draw(FAINT).write(tmp_path) | {
        "t": 0.97,
        "reconstruction": {"kind": "gradient", "resolution": 20},
    }
    entry["observation"]["noise"] = {"file": tmp_path / "noise.fits", "correlation": "none"}
    found = fitted(entry, macro={"slope_prior": 1e-5, "multipole_prior": 1e-5})[2]
    values = dict(zip(found["parameter"], found["value"], strict=True))
    assert values["t"] == pytest.approx(0.97, abs=1e-4) and abs(values["a_4_cos"]) < 1e-4
    assert found["noise_correlation"].tolist() == [[1]] and found["reduced_chi2"] < 0.7
