"""Fits and searches of lenstronomy's mocks in two bands."""

import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.bands import OFFSET, pair, with_blob, write_bands
from benchmarks.false_alarms import first_pass
from benchmarks.interferometer import brightest, fitted
from benchmarks.random_lenses import RandomLens
from benchmarks.reconstruction import pulls
from ringfisher.analysis.search.searching import search
from ringfisher.analysis.search.significance import Peak, SignificanceMap
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.results import results_of
from ringfisher.pipeline.records import flatten, restore
from tests.io.test_bands import wcs
from tests.small_lens import CPU

LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
SMALL = {"reconstruction": {"resolution": 22}}


@pytest.fixture(scope="module")
def turned(tmp_path_factory):
    """The second band is mirrored and turned, and its WCS omits its offset."""
    entry = write_bands(pair(LENS), tmp_path_factory.mktemp("turned"))
    for name, where in (
        ("blue", wcs(0.1, 0, 1, (24.5,) * 2)),
        ("red", wcs(0.12, 90, -1, (20.5,) * 2)),
    ):
        for key in ("image", "noise", "psf"):
            values = fits.getdata(path := entry["bands"][name][key])
            header = where.to_header() if key == "image" else None
            fits.writeto(path, values.T if name == "red" else values, header, overwrite=True)
    return fitted(entry | SMALL)


@pytest.mark.xdist_group("bands")
def test_the_lens_and_the_offset_are_found(turned):
    found = results_of("mock", turned)[0]
    assert not found["poor_fit"] and max(map(abs, pulls(found, LENS.truth).values())) < 4
    np.testing.assert_allclose(found["band_offset"], [(0, 0), OFFSET], atol=0.01)
    np.testing.assert_allclose(found["band_reduced_chi2"], 1, atol=0.2)


@pytest.mark.xdist_group("bands")
def test_a_stored_fit_keeps_every_band_and_its_free_offset(turned):
    again = restore(ObservedFit, flatten(turned), CPU)
    assert again.cost == pytest.approx(turned.cost, abs=1e-5) and again.lens == turned.lens
    assert again.bands[1].offset == pytest.approx(turned.bands[1].offset, abs=1e-9)
    np.testing.assert_allclose(again.covariance, turned.covariance, rtol=1e-6, atol=1e-14)


@pytest.mark.xdist_group("bands")
@pytest.mark.slow
def test_the_map_sums_the_rays_of_both_bands_and_their_noise(turned):
    first = first_pass(turned, 0.01)
    found, fit = first.map, first.fit
    theta, force = fit.theta, -fit.score.sensitivity
    nulls = fit.projector.sample(np.random.default_rng(1), 1500)
    searched = np.argwhere(np.isfinite(found.significance))
    for k, row, column in np.random.default_rng(0).choice(searched, 15):
        alpha = Peak(found.x[column], found.y[row], found.scale_radius[k], 1, 0).deflection(theta)
        information = float(fit.projector.quadratic(x := fit.response(alpha[..., None])))
        expected = -float((force * alpha).sum()) / (information * fit.scatter) ** 0.5
        assert found.significance[k, row, column] == pytest.approx(expected, abs=0.15)
        assert float((x.T @ nulls).var()) == pytest.approx(information, rel=0.15)


@pytest.mark.slow
def test_a_band_without_arcs_can_come_first_and_still_gives_the_coordinates(tmp_path):
    bands = dict(reversed(pair(LENS).items()))
    red = bands["red"]
    vars(red)["image"] = red.image - red.arcs
    found = results_of("mock", fitted(write_bands(bands, tmp_path) | SMALL))[0]
    values = dict(zip(found["parameter"], found["value"], strict=True))
    assert not found["poor_fit"], found["warnings"]
    for name in ("x0", "y0", "einstein_radius"):
        assert values[name] == pytest.approx(red.truth[name], abs=0.04)


@pytest.mark.slow
def test_a_galaxy_that_the_leading_band_lacks_is_still_fitted_in_the_other(tmp_path):
    blue = replace(LENS)
    vars(blue)["image"] = LENS.image - LENS.lens_light
    red = LENS.in_another_band(40, 0.12, 0, 0)
    found = results_of("mock", fitted(write_bands({"a": blue, "b": red}, tmp_path) | SMALL))[0]
    assert not found["poor_fit"] and max(map(abs, pulls(found, LENS.truth).values())) < 4
    assert np.nansum(found["band_lens_light"][1]) == pytest.approx(red.lens_light.sum(), rel=0.05)


@pytest.mark.slow
def test_a_halo_shows_in_both_bands(tmp_path):
    place = brightest(LENS)
    fit = fitted(write_bands(pair(LENS.with_halo(*place, 0.12, 0.15)), tmp_path) | SMALL)
    (halo,) = search(first := first_pass(fit, 0.01)).detections
    assert math.dist(halo.halo.place + fit.framing.origin, place) < 0.1
    plain = np.nanmax(SignificanceMap.of(first.fit.smooth, first.wanted.scale_radii).significance)
    assert min(halo.by_band) > 3 and halo.agreement > 0.01
    assert math.hypot(*halo.by_band) == pytest.approx(plain, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param("light", marks=pytest.mark.long), "mass"])
def test_what_one_band_alone_has_is_not_detected(tmp_path, kind):
    place = brightest(LENS)
    odd = with_blob(LENS, *place) if kind == "light" else LENS.with_halo(*place, 0.2, 0.15)
    found = search(
        first_pass(fitted(write_bands(pair(LENS) | {"blue": odd}, tmp_path) | SMALL), 0.01)
    )
    best = found.candidates[0]
    assert not found.detections and best.significance > found.threshold
    assert best.agreement < 0.003 if kind == "mass" else "poor" in best.doubts(found.threshold)[0]
