import numpy as np
import pytest
from astropy.io import fits

from ringfisher.errors import InputError
from ringfisher.io.readers.planes import read_plane, read_psf, read_sigma
from ringfisher.io.settings.instrument import NoiseMap, Plane, Psf

RAMP = np.arange(12.0).reshape(3, 4)


@pytest.fixture
def save(tmp_path):
    def write(data, name="plane.fits"):
        fits.writeto(tmp_path / name, np.asarray(data))
        return tmp_path / name

    return write


@pytest.fixture
def several(tmp_path):
    named = [("ERR", 2 * RAMP), ("SCI", RAMP), ("DQ", RAMP), ("DQ", RAMP)]
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(data, name=name) for name, data in named)]
    fits.HDUList(hdus).writeto(tmp_path / "several.fits")
    return tmp_path / "several.fits"


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.fits.bz2"])
@pytest.mark.parametrize("data", [RAMP, RAMP[None, None], RAMP[..., None], RAMP.astype("u2")])
def test_storage_does_not_change_the_values(save, data, name):
    plane = read_plane(Plane(file=save(data, name)))
    assert plane.dtype == np.float64
    np.testing.assert_array_equal(plane, RAMP)


@pytest.mark.parametrize(("hdu", "factor"), [(None, 1), ("err", 2), (1, 2), ("2", 1)])
def test_hdu_is_chosen(several, hdu, factor):
    np.testing.assert_array_equal(read_plane(Plane(file=several, hdu=hdu)), factor * RAMP)


@pytest.mark.parametrize(
    ("hdu", "message"),
    [("WHT", r"1 \(ERR\), 2 \(SCI\)"), (9, "no HDU 9"), (0, "no two-dim"), ("DQ", "several HDUs")],
)
def test_wrong_hdu_is_refused(several, hdu, message):
    with pytest.raises(InputError, match=f"several.fits.*{message}"):
        read_plane(Plane(file=several, hdu=hdu))


def test_unreadable_files_are_named(save, tmp_path):
    (tmp_path / "short.fits").write_bytes(save(np.ones((99, 99))).read_bytes()[:9000])
    (tmp_path / "page.fits").write_text("<html>")
    save(np.ones((2, 3, 4)), "cube.fits")
    causes = {"short": "truncated", "page": "not a FITS", "cube": "4 x 3 x 2", "no": "the path"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.fits.*{cause}"):
            read_plane(Plane(file=tmp_path / f"{name}.fits"))


@pytest.mark.parametrize(("kind", "sigma"), [("sigma", 4), ("variance", 2), ("weight", 0.5)])
def test_noise_becomes_sigma(save, kind, sigma):
    noise = NoiseMap(file=save([[4, 0, -1], [np.nan, np.inf, 1]]), kind=kind)
    np.testing.assert_array_equal(read_sigma(noise), [[sigma, np.nan, np.nan], [np.nan, np.nan, 1]])


@pytest.mark.parametrize("kernel", [RAMP - 1, np.full((1, 1), 3.0)])
def test_kernel_is_only_normalised(save, kernel):
    np.testing.assert_allclose(read_psf(Psf(file=save(kernel)), 0.05), kernel / kernel.sum())


@pytest.mark.parametrize(
    ("kernel", "message"), [(RAMP * np.nan, "NaN"), (-RAMP, "-66"), (np.ones((3, 513)), "Crop")]
)
def test_bad_kernel_is_refused(save, kernel, message):
    with pytest.raises(InputError, match=message):
        read_psf(Psf(file=save(kernel)), 0.05)


def test_gaussian_has_the_stated_width():
    kernel = read_psf(Psf(fwhm=0.1, supersampling=3), 0.05)
    assert kernel.shape == (27, 27)
    assert kernel.sum() == pytest.approx(1)
    variance = kernel.sum(0) @ (np.arange(-13, 14) * 0.05 / 3) ** 2
    assert 2.35482 * variance**0.5 == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize(("fwhm", "message"), [(0.05, "`supersampling` to 2 "), (80, "in arcsec")])
def test_gaussian_that_cannot_be_sampled_is_refused(fwhm, message):
    with pytest.raises(InputError, match=message):
        read_psf(Psf(fwhm=fwhm), 0.05)
