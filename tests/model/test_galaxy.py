import numpy as np
import pytest

from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.galaxy import FAMILIES, first_shape, fit_galaxy

Y, X = (np.indices((41, 41)) - 20) * 0.1 - np.array([-0.02, 0.03])[:, None, None]


def fitted(image, start):
    everywhere, one = np.ones(image.shape, dtype=bool), np.ones((1, 1))
    frame = Frame(image, np.full(image.shape, 0.01), everywhere, 0.1, Psf(one), one)
    return fit_galaxy(frame, image, start, ~everywhere)


@pytest.mark.parametrize(
    "start",
    [
        [0, 0, 0, 0],
        [-1e-16, 0, 0, 0],
        [1e-4, -1e-4, 0, 0],
        [0, 0, 1e-9, 0],
        [0.1, 0.1, 0, 0],
        [0, 0, 1.8, 0],  # on a bound, as a round can leave it
    ],
)
def test_the_light_s_shape_is_found_from_any_start(start):
    image = np.exp(-np.sqrt(0.7 * X**2 + 1.3 * Y**2 + 0.4 * X * Y + 0.04) / 0.4)
    light = fitted(image, np.tile(start, (FAMILIES, 1)).astype(float))
    assert abs(image - light.model).max() < 0.01


@pytest.mark.parametrize("angle", [0.3, 1.2, 2.4])
def test_an_edge_on_disc_across_a_round_bulge_is_drawn(angle):
    z = (X + 1j * Y) * np.exp(-1j * angle)
    disc = np.exp(-np.sqrt(z.real**2 + (z.imag / 0.2) ** 2 + 0.2) / 0.8)
    image = disc + np.exp(-np.hypot(abs(z), 0.2) / 0.3)
    assert abs(image - fitted(image, first_shape(np.zeros(2))).model).max() < 0.03


@pytest.mark.parametrize("angle", [0.5, 2.5, 4.0])
def test_no_family_walks_onto_a_bright_image_beside_the_galaxy(angle):
    z = X + 1j * Y
    galaxy = np.exp(-np.hypot(abs(z), 0.1) / 0.4)
    image = galaxy + 1.5 * np.exp(-(abs(z - 0.6 * np.exp(1j * angle)) ** 2) / 0.03)
    shape = first_shape(np.zeros(2))
    for _ in range(6):
        shape = fitted(image, shape).shape
    assert np.ptp(shape[:, :2], axis=0).max() < 0.31
    assert np.hypot(*np.median(shape[:, :2], axis=0)) < 0.2
