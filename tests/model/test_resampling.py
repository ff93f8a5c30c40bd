import numpy as np
import pytest
from scipy import ndimage

from ringfisher.model.light.resampling import resample


def noise(side):
    return np.random.default_rng(side).random((side, side))


@pytest.mark.parametrize(("old", "new"), [(12, 4), (7, 3), (10, 9), (31, 8), (5, 1)])
def test_going_down_equals_block_means_on_a_common_fine_grid(old, new):
    picture = noise(old)
    fine = np.kron(picture, np.ones((new, new)))
    expected = fine.reshape(new, old, new, old).mean(axis=(1, 3))
    np.testing.assert_allclose(resample(picture, new), expected, rtol=1e-13)


def test_the_mean_is_conserved_at_an_awkward_ratio():
    picture = noise(641)
    assert resample(picture, 256).mean() == pytest.approx(picture.mean(), rel=1e-14)


@pytest.mark.parametrize(("old", "new"), [(4, 8), (5, 13), (9, 10), (1, 3)])
def test_going_up_equals_scipy_zoom_over_the_same_field(old, new):
    picture = noise(old)
    expected = ndimage.zoom(picture, new / old, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(resample(picture, new), expected, atol=1e-14)


@pytest.mark.parametrize("new", [3, 6, 11])
def test_the_result_is_a_new_contiguous_float64_array(new):
    for picture in (noise(6), noise(6).astype(np.float32)[::-1]):
        result = resample(picture, new)
        assert result.dtype == np.float64
        assert result.flags.c_contiguous
        assert not np.shares_memory(result, picture)


def test_a_picture_that_is_not_square_is_refused():
    with pytest.raises(ValueError, match="square"):
        resample(np.ones((4, 5)), 4)
