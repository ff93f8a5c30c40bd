"""Whole fits with no hint, of lenses as archives give them and of galaxies that are none."""

import math

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.troubled_lenses import Mock, troubled
from ringfisher.io.readers.psf import gaussian
from tests.fit.test_fit import fitted

pytestmark = pytest.mark.slow


def results(mock, folder, **keys):
    return fitted(mock.write(folder) | keys)[2]


def assert_right(found, name, truth):
    assert not found["poor_fit"], found["warnings"]
    row = found["parameter"].index(name)
    assert abs(found["value"][row] - truth) < min(5 * found["error"][row], 0.07 * truth)


def spheres(galaxies, source, pixels, scale, dark=()):
    """Isothermal galaxies (x + iy, θ_E) and a source (x + iy, size), traced in closed form."""
    axis = (np.arange(4 * pixels) - (4 * pixels - 1) / 2) * scale / 4
    z = axis + 1j * axis[:, None]
    beta = z - sum(radius * np.sign(z - place) for place, radius in [*galaxies, *dark])
    sky = 40 * np.exp(-abs(beta - source[0]) / source[1])
    for place, radius in galaxies:
        sky += 200 * np.exp(-np.hypot(abs(z - place), scale) / (0.25 * max(radius, 0.3)))
    image = gaussian_filter(sky, 4).reshape(pixels, 4, pixels, 4).mean((1, 3))
    image += np.random.default_rng(0).standard_normal(image.shape)
    return Mock(image, np.ones_like(image), gaussian(2.355 * scale, scale), scale, {}, [], [])


def crowded(hit):
    """A ring of 1.2″ with a small galaxy at (1.6″, −1.1″), and a cosmic ray's track."""
    mock = spheres([(0, 1.2), (1.6 - 1.1j, 0.12)], (0.1j, 0.1), 52, 0.1)
    mock.image[12:17, 8] += hit
    return mock


def test_a_neighbour_and_a_cosmic_ray_are_found_and_listed(tmp_path):
    found = results(crowded(100), tmp_path)
    assert_right(found, "einstein_radius", 1.2)
    assert found["neighbour_origin"] == ["found"]
    assert math.dist((*found["neighbour_x"], *found["neighbour_y"]), (1.6, -1.1)) < 0.05
    (radius,), (error,) = (found[f"neighbour_einstein_radius{end}"] for end in ("", "_error"))
    assert abs(radius - 0.12) < 3 * error < 0.12
    assert found["cosmic_ray"].sum() == 5 and np.isnan(found["data"][found["cosmic_ray"]]).all()


def test_the_user_s_word_on_neighbours_and_cosmic_rays_is_final(tmp_path):
    stated = {
        "neighbours": [{"x0": 1.55, "y0": -1.05}, {"x0": 5, "y0": 0}],
        "mask_cosmic_rays": False,
    }
    found = results(crowded([0, 0, 15, 0, 0]), tmp_path, **stated)
    assert found["neighbour_origin"] == ["neighbours"] * 2 and not found["cosmic_ray"].any()
    assert math.dist((found["neighbour_x"][0], found["neighbour_y"][0]), (1.6, -1.1)) < 0.05


def test_a_far_neighbour_s_convergence_is_not_counted_in_the_einstein_radius(tmp_path):
    """It adds 2.4 %, which is many times the error of a fit without it."""
    mock = spheres([(0, 1.0), (2.1j, 0.1)], (0.1 - 0.1j, 0.08), 52, 0.1)
    assert_right(results(mock, tmp_path), "einstein_radius", 1.0)


@pytest.mark.parametrize("seed", [1008, 1014, 1030], ids=["as its image", "on a ring", "on an arc"])
def test_a_neighbour_is_not_drawn_by_the_source_of_a_smaller_lens(tmp_path, seed):
    mock = troubled(seed)
    found = results(mock, tmp_path)
    assert_right(found, "einstein_radius", mock.truth["einstein_radius"])
    places = np.column_stack([found["neighbour_x"], found["neighbour_y"]])
    assert np.linalg.norm(places - mock.neighbours[0][:2], axis=1).min() < 0.1


@pytest.mark.parametrize("place", [1.05 + 0.5j, -0.3 + 1.2j], ids=str)
def test_a_knot_that_a_dark_halo_brightens_is_no_neighbour(tmp_path, place):
    mock = spheres([(0, 1.2)], (0.12 + 0.1j, 0.06), 52, 0.1, dark=[(place, 0.05)])
    assert not results(mock, tmp_path)["neighbour_origin"]


def test_two_galaxies_of_like_mass(tmp_path):
    mock = spheres([(-0.7, 0.8), (0.7 + 0.2j, 0.65)], (0.1 + 0.1j, 0.15), 56, 0.11)
    found = results(mock, tmp_path)
    assert_right(found, "einstein_radius", 0.8)
    assert_right(found, "neighbour_1_einstein_radius", 0.65)


@pytest.mark.parametrize(("radius", "pixels", "scale"), [(0.32, 64, 0.035), (4.6, 64, 0.25)])
def test_the_smallest_and_the_largest_rings(tmp_path, radius, pixels, scale):
    mock = spheres([(0, radius)], (0.2j * radius, 0.08 * radius), pixels, scale)
    assert_right(results(mock, tmp_path), "einstein_radius", radius)


@pytest.mark.parametrize(("seed", "kind"), [(6, "ring"), (1008, "ring"), (1009, "arms")])
def test_a_galaxy_s_own_ring_or_arms_are_no_lens(tmp_path, seed, kind):
    mock = troubled(seed, lensed=False)
    found = results(mock, tmp_path)
    assert kind in mock.troubles and found["poor_fit"]
    assert "This may be no lens" in found["warnings"]
