"""Patches of light, their colours, the mass that they are given, and the noise that they bring."""

from dataclasses import replace

import numpy as np
import pytest

from ringfisher.fit.neighbours import with_masses
from ringfisher.fit.noise import with_shot_noise
from ringfisher.fit.segments import segments_of
from ringfisher.fit.start.colours import MOST, mismatches
from ringfisher.io.readers.psf import gaussian
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import white
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.galaxy import Galaxy
from ringfisher.model.light.neighbour import SATELLITES, Neighbour
from tests.small_lens import macro_model

FRAME = Frame.blank(80, 0.08, Psf(gaussian(0.18, 0.08)), white())


def blob(place, width):
    return np.exp(-0.5 * (FRAME.distance(place) / width) ** 2)


def noise():
    return np.random.default_rng(0).standard_normal(FRAME.image.shape)


def test_an_arc_and_a_galaxy_that_touch_are_two_patches_of_which_one_is_stretched():
    z = FRAME.theta @ [1, 1j]
    arc = 20 * np.exp(-0.5 * ((abs(z) - 1.2) / 0.1) ** 2 - 0.5 * (np.angle(z) / 0.5) ** 2)
    light = arc + 15 * blob((1.9, 0.1), 0.15) + noise()
    first, second = segments_of(FRAME, light, FRAME.significance(light))
    np.testing.assert_allclose([first.place, second.place], [(1.2, 0), (1.9, 0.1)], atol=0.06)
    assert first.stretch(np.zeros(2)) > 2.5 and second.stretch(np.zeros(2)) < 1.3
    assert second.flux == pytest.approx(15 * 2 * np.pi * (0.15 / 0.08) ** 2, rel=0.15)


@pytest.mark.parametrize("angle", [0, 1, 2.5, -2])
@pytest.mark.parametrize(("length", "width"), [(0.5, 0.1), (0.9, 0.25)])
def test_a_disc_that_lies_along_a_circle_is_straight_and_an_arc_is_not(angle, length, width):
    z = FRAME.theta @ [1, 1j] * np.exp(-1j * angle)
    for across, along, straight in (z.real, z.imag, True), (abs(z), 2 * np.angle(z), False):
        light = 30 * np.exp(-0.5 * ((across - 2) / width) ** 2 - 0.5 * (along / length) ** 2)
        (patch,) = segments_of(FRAME, light, FRAME.significance(light + noise()))
        assert patch.is_straight(FRAME.theta, np.zeros(2)) == straight


def test_noise_has_no_patches():
    assert not segments_of(FRAME, noise(), FRAME.significance(noise()))


def test_only_a_patch_that_is_surely_of_another_colour_is_held_against_being_lensed():
    flux = np.array([[100, 50, 20], [31, 15, 6], [20, 50, 100], [0.2, 0.5, 1]])
    assert mismatches(np.array([flux, 1 + 0 * flux]), [0]).tolist() == [0, 0, MOST, 0]
    assert mismatches(np.zeros((2, 4, 0)), [0]).tolist() == [0] * 4


def test_a_neighbour_has_mass_if_it_is_bright_and_near_enough_to_pull():
    def neighbour(x, flux, **more):
        return Neighbour(np.array([x, 0, 0, 0]), light=np.full((1, 1), flux), **more)

    stated = neighbour(1.0, 0.5, origin=SATELLITES)  # its mass is the user's
    others = [neighbour(2.0, 1e-4), neighbour(2.0, 0.04), neighbour(20.0, 0.04)]
    galaxy = Galaxy(np.zeros((1, 4)), np.ones((1, 1, 1)), 0, [stated, *others])
    lens = with_masses(macro_model(), galaxy)
    masses = {name: value for name, value in lens.named.items() if "neighbour" in name}
    radius = 0.5 * 0.04**0.5 * lens.einstein_radius
    expected = {"neighbour_2_x0": 2, "neighbour_2_y0": 0, "neighbour_2_einstein_radius": radius}
    assert masses == pytest.approx(expected)
    fitted = lens.with_values(neighbour_2_einstein_radius=0.4)
    assert with_masses(fitted, galaxy).named == pytest.approx(fitted.named)
    for moved in ({"neighbour_2_x0": 2.3}, {"neighbour_2_y0": -0.3}):
        pulled = fitted.with_values(**moved)
        assert with_masses(pulled, galaxy).named == pytest.approx(pulled.named)
    twins = with_masses(fitted, galaxy.beside([neighbour(2.05, 0.04)]), share=0).named
    assert [twins[f"neighbour_{n}_einstein_radius"] for n in (2, 4)] == [0.4, 0]


@pytest.mark.parametrize("in_the_map", [False, True])
def test_shot_noise_is_added_only_to_a_map_that_lacks_it(in_the_map):
    light = 100 * blob((0, 0), 1.2)
    galaxy, truth = Galaxy(np.zeros((1, 4)), light[None], 0), np.sqrt(1 + light / 20)
    frame = replace(FRAME, sigma=truth) if in_the_map else FRAME
    found = with_shot_noise(frame, truth * noise(), galaxy, 0 * light)
    np.testing.assert_allclose(found.sigma, truth, rtol=1e-12 if in_the_map else 0.15)


def test_a_smooth_misfit_is_not_taken_for_shot_noise():
    light = 100 * blob((0, 0), 1.2)
    misfit = 0.1 * light * np.cos(FRAME.theta[..., 0] / 0.2)
    found = with_shot_noise(FRAME, noise() + misfit, Galaxy(np.zeros((1, 4)), light[None], 0), 0)
    assert (found.sigma == 1).all()
