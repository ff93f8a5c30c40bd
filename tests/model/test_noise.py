"""The sparse whitening, against the dense covariance."""

import numpy as np
import pytest
import torch

from ringfisher.io.readers.correlation import adjacent_stamp
from ringfisher.model.data.noise import FLOOR, white, whitening
from tests.small_lens import SLANTED, dense_noise

SLACS = np.array([[0.02, 0.11, 0.02], [0.11, 0.46, 0.11], [0.02, 0.11, 0.02]])


def whitened(stamp, shape=(24, 27), true=None):
    """W N Wᵀ, for a ragged mask with a hole and a σ that varies tenfold. N is that of `true`."""
    rng = np.random.default_rng(0)
    mask = rng.random(shape) > 0.1
    mask[8:13, 9:15] = mask[1, 2] = False
    sigma = np.exp(0.5 * rng.standard_normal(mask.sum()))
    w = whitening(torch.tensor(mask), torch.tensor(sigma), stamp).to_dense().numpy()
    assert not np.triu(w, 1).any()
    return w @ dense_noise(mask, sigma, stamp if true is None else true) @ w.T


@pytest.mark.parametrize("stamp", [SLACS, SLANTED, adjacent_stamp(0.24), SLACS[1:2]])
def test_the_noise_of_every_pattern_comes_out_within_three_per_cent_of_white(stamp):
    product = whitened(stamp)
    np.testing.assert_allclose(product.diagonal(), 1, atol=1e-12)
    np.testing.assert_allclose(np.linalg.eigvalsh(product), 1, atol=0.03)


def test_it_is_exact_where_all_pixels_are_neighbours_and_tells_a_stamp_from_its_mirror_image():
    np.testing.assert_allclose(np.linalg.eigvalsh(whitened(SLANTED, (4, 4))), 1, atol=1e-12)
    for other in (SLANTED[::-1], SLANTED.T):
        assert abs(np.linalg.eigvalsh(whitened(SLANTED, (4, 4), other)) - 1).max() > 0.1


@pytest.mark.parametrize("variance", [1.0, 0.25])
def test_white_noise_is_divided_by_its_sigma_and_nothing_else_is_stored(variance):
    sigma = torch.linspace(0.5, 3, 6, dtype=torch.float64)
    w = whitening(torch.ones(3, 3).tril() > 0, sigma, variance * white())
    assert len(w.values()) == 6
    np.testing.assert_allclose(w.to_dense(), (1 / sigma / variance**0.5).diag(), rtol=1e-14)


def test_a_spectrum_that_reaches_zero_is_whitened_as_if_it_stopped_at_the_floor():
    # The spectrum of this stamp is cos²(k_x/2) cos²(k_y/2).
    stamp, k = adjacent_stamp(0.5), 2 * np.pi * (np.arange(400) + 0.5) / 400
    along, waves = np.cos(k / 2) ** 2, np.cos(np.outer(np.arange(-26, 27), k)) / len(k)
    raised = waves @ np.maximum(np.outer(along, along), FLOOR) @ waves.T
    np.testing.assert_allclose(whitened(stamp, true=raised).diagonal(), 1, atol=1e-3)
    np.testing.assert_allclose(np.linalg.eigvalsh(whitened(stamp, true=raised)), 1, atol=0.2)
    assert np.linalg.eigvalsh(whitened(stamp))[0] < 0.05  # what has no noise is not magnified
