"""Fits of visibilities that were made by a direct Fourier sum."""

import math

import numpy as np
import pytest

from benchmarks.false_alarms import first_pass
from benchmarks.interferometer import (
    brightest,
    dense_over_ours,
    entry,
    fitted,
    observed,
    trial_haloes,
)
from benchmarks.random_lenses import RandomLens
from benchmarks.reconstruction import pulls
from ringfisher.analysis.search.searching import search
from ringfisher.fit.results import results_of

LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
LONGEST = 4.8e5


def fit_of(data, folder, **keys):
    np.savez(folder / "uv.npz", **data)
    settings = entry(LENS, folder / "uv.npz") | {"reconstruction": {"resolution": 22}}
    settings["visibilities"] |= keys.pop("visibilities", {})
    return fitted(settings | keys)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Its weights are 1,000 times too low."""
    data = observed(LENS, 2000, LONGEST)
    return data, fit_of(data | {"weight": data["weight"] / 1000}, tmp_path_factory.mktemp("uv"))


@pytest.mark.xdist_group("visibilities")
def test_the_lens_and_the_weights_are_found(plain):
    found = results_of("mock", plain[1])[0]
    assert not found["poor_fit"] and max(map(abs, pulls(found, LENS.truth).values())) < 4
    assert found["visibility_scatter"] == pytest.approx(1e-3, rel=0.08)
    assert "weights were divided by" in found["warnings"]
    assert found["reduced_chi2"] == pytest.approx(1, abs=0.2)
    assert np.nanmax(abs(found["whitened_residual"])) < 4.5


@pytest.mark.xdist_group("visibilities")
@pytest.mark.slow
def test_a_halo_s_chi2_is_that_of_the_visibilities_themselves(plain):
    data, fit = plain
    weight = data["weight"] / 1000 / fit.bands[0].frame.interferometer.scatter
    ratios = dense_over_ours(fit, data | {"weight": weight}, trial_haloes(fit))
    np.testing.assert_allclose(ratios, 1, atol=0.01)


@pytest.mark.xdist_group("visibilities")
@pytest.mark.slow
def test_simulated_scores_have_the_variance_that_the_information_says(plain):
    fit = plain[1]
    nulls = fit.projector.sample(np.random.default_rng(1), 1500)
    for halo in trial_haloes(fit)[::2]:
        x = fit.response(alpha := halo.deflection(fit.theta)[..., None])
        assert float((x.T @ nulls).var()) == pytest.approx(float(fit.delta_chi2(alpha)), rel=0.13)


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "stated"), [((0.9, -0.6), {}), ((-9, 6), {"x0": -9.2, "y0": 6})])
def test_a_lens_away_from_the_phase_centre(tmp_path, monkeypatch, shift, stated):
    monkeypatch.setattr("benchmarks.interferometer.PRIMARY_BEAM", 1e4)
    data = observed(LENS, 2000, LONGEST)
    turn = np.exp(-2j * np.pi * (data["u"] * shift[0] + data["v"] * shift[1]) * np.pi / 648_000)
    values = (data["Re"] + 1j * data["Im"]) * turn
    fit = fit_of(data | {"Re": values.real, "Im": values.imag}, tmp_path, **stated)
    moved = {name: LENS.truth[name] + step for name, step in zip(("x0", "y0"), shift, strict=True)}
    found = results_of("mock", fit)[0]
    assert not found["poor_fit"] and max(map(abs, pulls(found, LENS.truth | moved).values())) < 4


@pytest.mark.slow
def test_weights_that_are_too_high_and_kept_make_a_poor_fit(tmp_path):
    data = observed(LENS, 2000, LONGEST)
    data["weight"] *= 4
    fit = fit_of(data, tmp_path, visibilities={"rescale_weights": False})
    found = results_of("mock", fit)[0]
    assert found["poor_fit"] and "times what their weights say" in found["warnings"]


@pytest.mark.slow
def test_a_halo_is_found_where_it_was_put(tmp_path):
    place = brightest(LENS)
    fit = fit_of(observed(LENS.with_halo(*place, 0.2, 0.15), 2000, LONGEST), tmp_path)
    (halo,) = search(first_pass(fit, 0.01)).detections
    assert math.dist(halo.halo.place + fit.framing.origin, place) < 0.1
