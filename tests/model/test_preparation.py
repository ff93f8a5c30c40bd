import numpy as np
import pytest
from scipy.signal.windows import tukey

from ringfisher.errors import InputError
from ringfisher.model.light.picture import prepare


def run(picture, *, crop=True, sky=0.0, clip=True, taper=0.0):
    return prepare(np.asarray(picture), crop=crop, sky=sky, clip=clip, taper=taper)


def test_all_steps_in_order_leaving_the_input_alone():
    picture = np.random.default_rng(0).normal(10, 1, (20, 30))
    picture[8, 12] = np.nan
    before = picture.copy()
    square = picture[:, 5:25]
    sky = np.median([*square[0], *square[-1], *square[1:-1, 0], *square[1:-1, -1]])
    expected = np.nan_to_num(square - sky).clip(0) * np.outer(tukey(20, 0.4), tukey(20, 0.4))

    source, notes = run(picture, sky=None, taper=0.2)

    np.testing.assert_allclose(source, expected / expected.max(), atol=1e-14)
    assert source.max() == 1
    assert "central 20 x 20" in notes[0]
    assert f"sky {sky:.6g}" in notes[1]
    np.testing.assert_array_equal(picture, before)


@pytest.mark.parametrize("taper", [0, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("side", [3, 40, 41])
def test_the_taper_is_scipys_tukey_window(side, taper):
    window = tukey(side, 2 * taper)
    source, _ = run(np.ones((side, side)), taper=taper)
    np.testing.assert_allclose(source, np.outer(window, window) / window.max() ** 2, atol=1e-14)


def test_padding_is_dark_and_the_pictures_own_edges_are_tapered():
    source, notes = run(np.full((11, 21), 5.0), crop=False, sky=1, taper=0.25)
    expected = np.zeros((21, 21))
    expected[5:16] = np.outer(tukey(11, 0.5), tukey(21, 0.5))
    np.testing.assert_allclose(source, expected, atol=1e-14)
    assert "padded to 21 x 21" in notes[0]


def test_without_clipping_pixels_below_the_sky_stay_negative():
    source, _ = run([[1, 2], [np.nan, 6]], sky=2, clip=False)
    np.testing.assert_array_equal(source, [[-0.25, 0], [0, 1]])


def test_a_nan_frame_takes_the_sky_from_the_edge_of_the_data():
    # The galaxy fills most of the data, so a median of all of it would be 7.
    data = np.pad(np.full((10, 10), 7.0), 1, constant_values=3)
    source, notes = run(np.pad(data, 2, constant_values=np.nan), sky=None)
    np.testing.assert_array_equal(source, np.pad(np.ones((10, 10)), 3))
    assert "sky 3 " in notes[1]


@pytest.mark.parametrize(
    ("picture", "settings", "cause"),
    [
        (np.full((8, 8), 3.0), {"sky": None}, "blank"),
        (np.ones((8, 8)), {"sky": 2, "clip": False}, "blank"),
        (np.full((8, 8), np.nan), {"sky": None}, "missing"),
        (np.ones((1, 8)), {"crop": False}, "at least 2"),
        (np.ones((8, 8)), {"taper": 0.6}, "0 to 0.5"),
        (np.ones((2, 20_000)), {"crop": False}, "200 million"),
    ],
)
def test_unusable_pictures_are_refused(picture, settings, cause):
    with pytest.raises(InputError, match=cause):
        run(picture, **settings)
