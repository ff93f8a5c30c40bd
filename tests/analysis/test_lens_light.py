import numpy as np
import pytest

from ringfisher.analysis.fit.lens_light import LensLight


@pytest.mark.parametrize(
    "start",
    [
        [0, 0, 0, 0],
        [-1e-16, 0, 0, 0],
        [1e-4, -1e-4, 0, 0],
        [0, 0, 1e-9, 0],
        [0.1, 0.1, 0, 0],
        [0, 0, 0.6, 0],  # on a bound, as a round can leave it
    ],
)
def test_the_light_s_shape_is_found_from_any_start(start):
    y, x = (np.indices((41, 41)) - 20) * 0.1 - np.array([-0.02, 0.03])[:, None, None]
    image = np.exp(-np.sqrt(0.7 * x**2 + 1.3 * y**2 + 0.4 * x * y + 0.04) / 0.4)
    sigma, usable = np.full(image.shape, 0.01), np.ones(image.shape, dtype=bool)
    light = LensLight(image.shape, 0.1, np.ones((1, 1)))
    fit = light.fit(image, sigma, usable, np.tile(start, (2, 1)).astype(float))
    assert abs(image - fit.model).max() < 0.01
