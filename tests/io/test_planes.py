import bz2
import gzip
import lzma

import numpy as np
import pytest
from astropy.io import fits

from ringfisher.errors import InputError
from ringfisher.io.readers.image import read_image
from ringfisher.io.readers.instrument import psf_kernel
from ringfisher.io.readers.noise_map import as_sigma
from ringfisher.io.readers.planes import read_layer
from ringfisher.io.settings.instrument import Plane, Psf

RAMP = np.arange(12.0).reshape(3, 4)


def read_plane(plane, use="image"):
    return read_layer(plane.file, plane.hdu, use).values


def read_psf(psf, pixel_scale):
    return psf_kernel(psf, pixel_scale)[0]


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
    use = "image" if factor == 1 else "noise"
    np.testing.assert_array_equal(read_plane(Plane(file=several, hdu=hdu), use), factor * RAMP)


@pytest.mark.parametrize(
    ("hdu", "message"),
    [("WHT", r"1 \(ERR\), 2 \(SCI\)"), (9, "no HDU 9"), (0, "no two-dim"), ("DQ", "several HDUs")],
)
def test_wrong_hdu_is_refused(several, hdu, message):
    with pytest.raises(InputError, match=f"several.fits.*{message}"):
        read_plane(Plane(file=several, hdu=hdu))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "extra", [b"\n", bytes(2880), b"log\n" * 720, bytes(range(256)) * 45], ids=len
)
@pytest.mark.parametrize("extension", [False, True])
def test_bytes_after_the_last_hdu_are_ignored(tmp_path, pack, extra, extension):
    path = tmp_path / "plane.fits"
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(RAMP)] if extension else [fits.PrimaryHDU(RAMP)]
    fits.HDUList(hdus).writeto(path)
    whole = path.read_bytes()
    path.write_bytes(pack(whole + extra))
    np.testing.assert_array_equal(read_plane(Plane(file=path)), RAMP)
    np.testing.assert_array_equal(read_image(path)[0], RAMP)
    path.write_bytes(pack(whole[: -2880 + RAMP.nbytes - 1]))
    for read in (read_image, lambda path: read_plane(Plane(file=path))):
        with pytest.raises(InputError, match="truncated"):
            read(path)


def test_a_file_cut_within_a_header_has_no_extra_bytes(tmp_path):
    science = fits.ImageHDU(RAMP, fits.Header({f"KEY{n}": n for n in range(50)}), "SCI")
    fits.HDUList([fits.PrimaryHDU(0 * RAMP), science]).writeto(path := tmp_path / "plane.fits")
    path.write_bytes(path.read_bytes()[: 3 * 2880])
    with pytest.raises(InputError, match="truncated"):
        read_image(path)


def test_unreadable_files_are_named(save, tmp_path):
    (tmp_path / "short.fits").write_bytes(save(np.ones((99, 99))).read_bytes()[:9000])
    (tmp_path / "page.fits").write_text("<html>")
    save(np.ones((2, 3, 4)), "cube.fits")
    causes = {"short": "truncated", "page": "not a FITS", "cube": "4 x 3 x 2", "no": "the path"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.fits.*{cause}"):
            read_plane(Plane(file=tmp_path / f"{name}.fits"))


@pytest.mark.parametrize(("kind", "sigma"), [("sigma", 4), ("variance", 2), ("weight", 0.5)])
def test_noise_becomes_sigma(kind, sigma):
    found = as_sigma(np.array([[4, 0, -1], [np.nan, np.inf, 1]]), kind)
    np.testing.assert_array_equal(found, [[sigma, np.nan, np.nan], [np.nan, np.nan, 1]])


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


@pytest.mark.parametrize(
    ("fwhm", "message"), [(0.004, "too narrow"), (5e-324, "too narrow"), (80, "in arcsec")]
)
def test_gaussian_that_cannot_be_sampled_is_refused(fwhm, message):
    with pytest.raises(InputError, match=message):
        read_psf(Psf(fwhm=fwhm), 0.05)
