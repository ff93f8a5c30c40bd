from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from ringfisher.errors import InputError
from ringfisher.io.readers.observed_files import read_observation
from ringfisher.io.settings.lenses import ObservationFiles

LENSES = Path(__file__).parents[3] / "shared/data/lenses"
IMAGE = np.arange(12.0).reshape(3, 4)
ONES = np.ones((3, 4))
DEGREES = 0.05 / 3600


@pytest.fixture
def read(tmp_path):
    def save(name, data, header=None):
        fits.writeto(tmp_path / name, data, fits.Header(header or {}), overwrite=True)
        return tmp_path / name

    def save_and_read(image=IMAGE, noise=2 * ONES, mask=None, **options):
        files = ObservationFiles(
            image=save("image.fits", image, options.get("wcs")),
            noise={"file": save("noise.fits", noise), "kind": options.get("kind", "sigma")},
            psf={
                "file": save("psf.fits", np.ones((3, 3)), options.get("psf_header")),
                "supersampling": options.get("supersampling", 1),
            },
            mask=None
            if mask is None
            else {"file": save("mask.fits", mask), "nonzero": options.get("nonzero", "exclude")},
            pixel_scale=options.get("scale", 0.05),
        )
        return read_observation(files)

    return save_and_read


@pytest.mark.parametrize(
    "wcs",
    [
        {"CDELT1": -DEGREES, "CDELT2": DEGREES},
        {"CDELT1": 0.05, "CDELT2": 0.05, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
        {"CD1_2": DEGREES, "CD2_1": DEGREES, "CDELT1": 1.0, "CDELT2": 1.0},
        {"PC1_1": -0.6 * DEGREES, "PC2_2": 0.6 * DEGREES}
        | {"PC1_2": 0.8 * DEGREES, "PC2_1": 0.8 * DEGREES, "CUNIT1": "deg"},
    ],
)
def test_pixel_scale_comes_from_the_wcs(read, wcs):
    assert read(wcs=wcs, scale=None).pixel_scale == pytest.approx(0.05)
    assert read(wcs=wcs, scale=0.0502).pixel_scale == 0.0502


@pytest.mark.parametrize("wcs", [{"CDELT1": 1, "CDELT2": 1, "CUNIT1": "deg"}, {"CD1_1": 1.0}])
def test_placeholder_wcs_is_ignored(read, wcs):
    assert read(wcs=wcs).pixel_scale == 0.05


def test_pixels_without_information_are_counted_and_filled(read):
    image, weight, mask = IMAGE.copy(), 4 * ONES, 0 * ONES
    image[1, 1] = np.nan
    weight[0] = 0, np.nan, np.inf, -999
    mask[0, 3] = 8
    lens = read(image, weight, mask, kind="weight")
    assert lens.usable.tolist() == [[0, 0, 0, 0], [1, 0, 1, 1], [1, 1, 1, 1]]
    np.testing.assert_array_equal(lens.image, IMAGE * lens.usable)
    np.testing.assert_array_equal(lens.sigma, np.where(lens.usable, 0.5, 1))
    counts = [(note.split(".")[0], note.split(": ")[-1][:2]) for note in lens.notes[2:5]]
    assert counts == [("mask", "1 "), ("image", "1 "), ("noise", "3 ")]


@pytest.mark.parametrize(("kind", "power"), [("sigma", 1), ("variance", 2), ("weight", -2)])
@pytest.mark.parametrize("huge", [1e3, 1e8])
@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("unit", [1, 1e-18, 1e9])
def test_pixels_switched_off_by_a_huge_sigma_are_masked(read, kind, power, huge, count, unit):
    off = count > IMAGE
    lens = read(unit * IMAGE, (unit * np.where(off, huge, 2)) ** power, kind=kind)
    np.testing.assert_array_equal(lens.usable, ~off)
    assert any(f"{count} pixels are switched off" in note for note in lens.notes)


def test_a_bright_core_and_a_faint_image_keep_their_pixels(read):
    assert read(10**IMAGE, np.sqrt(10**IMAGE)).usable.all()
    assert read(1e-3 * IMAGE, 1 + IMAGE).usable.all()


def test_mask_may_mark_what_is_kept(read):
    mask = np.where(IMAGE == 0, np.nan, IMAGE > 5)
    np.testing.assert_array_equal(read(mask=mask, nonzero="include").usable, IMAGE > 5)


def test_supersampled_psf(read):
    assert read(psf_header={"PIXELSCL": 0.025}, supersampling=2).supersampling == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": None}, "image.fits.*Set `pixel_scale`"),
        ({"wcs": {"CDELT1": DEGREES, "CDELT2": 1.1 * DEGREES}}, "not square"),
        ({"wcs": {"CDELT1": DEGREES, "CDELT2": DEGREES}, "scale": 0.051}, "0.05 arcsec.*0.051"),
        ({"noise": ONES.T}, "noise.fits is 3 x 4.*image.fits is 4 x 3"),
        ({"mask": ONES.T}, "mask.fits.*is 3 x 4"),
        ({"mask": ONES}, "mask.fits.*excludes every pixel"),
        ({"noise": 0 * ONES}, "nowhere positive"),
        ({"noise": IMAGE - 1}, r"-1 at FITS pixel \(1, 1\)"),
        ({"noise": IMAGE}, "the image itself"),
        ({"image": np.nan * ONES}, "no unmasked pixel"),
        ({"psf_header": {"PIXSCALE": 0.025}}, "psf.fits.*2 by its PIXSCALE.*1 by `supersampling`"),
        ({"psf_header": {"PIXSCALE": 0.04}, "supersampling": None}, "Resample the PSF"),
    ],
)
def test_inconsistent_files_are_refused(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


@pytest.mark.skipif(not LENSES.exists(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("name", "scale", "usable"),
    [("slacs0946+1006", 0.05, 281**2 - 10230), ("cosmos_web_ring_F277W", 0.06, 209**2 - 6023)],
)
def test_real_lenses(name, scale, usable):
    names = {"image": "data", "noise": "noise_map", "psf": "psf", "mask": "mask_extra_galaxies"}
    files = {key: LENSES / name / f"{stem}.fits" for key, stem in names.items()}
    lens = read_observation(ObservationFiles(**files, pixel_scale=scale))
    assert lens.usable.sum() == usable
    assert lens.psf.sum() == pytest.approx(1)
    np.testing.assert_array_equal(lens.image, fits.getdata(files["image"]) * lens.usable)
