import gzip
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps

from ringfisher.errors import InputError
from ringfisher.io.readers.image import read_image

SAMPLES = Path(__file__).parents[3] / "shared" / "data"
REC_601 = np.array([0.299, 0.587, 0.114])
RAMP = np.arange(48.0).reshape(6, 8)


@pytest.fixture
def path(tmp_path):
    """No suffix, like a download."""
    return tmp_path / "picture"


def noise(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(np.iinfo(dtype).max, size=shape, dtype=dtype)


def png(width, height, colour_type, rows):
    """A 16-bit PNG written from the specification."""
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, colour_type, 0, 0, 0),
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in rows)),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def assert_reads(path, expected, note="", atol=0):
    picture, notes = read_image(path)
    assert picture.dtype == np.float64
    assert picture.shape == expected.shape
    np.testing.assert_allclose(picture, expected, rtol=1e-12, atol=atol)
    assert note in "; ".join(notes)


def assert_refused(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_image(path)
    assert str(caught.value).count(str(path)) == 1
    assert "\n" not in str(caught.value)


def test_fits_is_read_as_stored_whatever_its_suffix(tmp_path):
    fits.writeto(tmp_path / "misnamed.png", RAMP[None, None])
    assert_reads(tmp_path / "misnamed.png", RAMP, "HDU 0")


def test_fits_prefers_sci(path):
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(-RAMP, name="WHT"), fits.ImageHDU(RAMP, name="SCI")]
    fits.HDUList(hdus).writeto(path)
    assert_reads(path, RAMP, "HDU 2 (SCI)")


def test_gzipped_fits_with_the_image_after_a_table_and_a_spectrum(path):
    table = fits.BinTableHDU(np.zeros(3, dtype=[("a", "f4")]))
    fits.HDUList([fits.PrimaryHDU(RAMP[:1]), table, fits.ImageHDU(RAMP)]).writeto(path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_reads(path, RAMP, "HDU 2")


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("scale", "zero", "blank"), [(0.1, 1e6, 0), (1, 32768, 5)])
def test_fits_scaled_integers_and_blank(path, kind, scale, zero, blank):
    hdu = kind(RAMP.astype(np.int16))
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=blank)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    assert_reads(path, np.where(blank == RAMP, np.nan, zero + scale * RAMP), "1 of 48")


def test_fits_infinities_become_nan(path):
    fits.writeto(path, np.array([[1, np.inf], [np.nan, -np.inf]]))
    assert_reads(path, np.array([[1, np.nan], [np.nan, np.nan]]), "3 of 4")


@pytest.mark.parametrize("band_axis", [0, 2])
def test_fits_cube_is_the_mean_of_its_finite_bands(path, band_axis):
    cube = np.array([RAMP, 2 * RAMP, 6 * RAMP])
    expected = 3 * RAMP
    cube[:, 0, 0] = expected[0, 0] = cube[2, 0, 2] = np.nan
    expected[0, 2] = 3
    fits.writeto(path, np.moveaxis(cube, 0, band_axis))
    assert_reads(path, expected, "mean of 3 bands")


@pytest.mark.parametrize(("colour_type", "channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_png_keeps_all_16_bits(path, colour_type, channels):
    samples = noise(6, 8, channels)
    path.write_bytes(png(8, 6, colour_type, samples))
    expected = samples[..., :3] @ REC_601 if channels > 2 else samples[..., 0]
    if channels in (2, 4):
        expected = expected * (samples[..., -1] / 65535)
    assert_reads(path, expected[::-1], "16-bit PNG")


@pytest.mark.parametrize(
    ("format", "mode"),
    [("PNG", mode) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")]
    + [("TIFF", mode) for mode in ("L", "LA", "RGB", "RGBA", "CMYK")]
    + [("JPEG", mode) for mode in ("L", "RGB", "CMYK")],
)
def test_8_bit_modes_match_pillows_rendering_over_black(path, format, mode):
    samples = noise(6, 8, 4, dtype=np.uint8)
    base = "CMYK" if mode == "CMYK" else "RGBA"
    Image.frombytes(base, (8, 6), samples.tobytes()).convert(mode).save(path, format)
    with Image.open(path) as image:
        shown = Image.alpha_composite(Image.new("RGBA", (8, 6), "black"), image.convert("RGBA"))
    # Pillow rounds inks and alpha to whole numbers.
    rounding = 0 if mode in ("1", "L", "RGB") else 0.51
    assert_reads(path, np.asarray(shown)[::-1, :, :3] @ REC_601, atol=rounding)


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_matches_pillow(path, format, orientation):
    image = Image.fromarray(np.kron(5 * RAMP, np.ones((8, 8))).astype(np.uint8))
    image.getexif()[0x0112] = orientation
    image.save(path, format, exif=image.getexif(), quality=100 if format == "JPEG" else None)
    assert_reads(path, np.asarray(ImageOps.exif_transpose(image))[::-1])


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"byteorder": ">", "bigtiff": True}, {"planarconfig": "separate"}],
)
def test_tiff_keeps_all_16_bits_of_colour(path, options):
    samples = noise(6, 8, 3)
    stored = np.moveaxis(samples, 2, 0) if "planarconfig" in options else samples
    tifffile.imwrite(path, stored, photometric="rgb", **options)
    assert_reads(path, samples[::-1] @ REC_601, "16-bit TIFF")


def test_float_tiff_keeps_its_values_and_uses_the_first_page(path):
    values = np.where(RAMP == 3, np.nan, RAMP / 7 - 2).astype(np.float32)
    tifffile.imwrite(path, np.array([values, -values]), photometric="minisblack")
    assert_reads(path, values[::-1], "first of 2 pages")


def test_tiff_palette(path):
    indices, palette = noise(6, 8, dtype=np.uint8), noise(3, 256)
    tifffile.imwrite(path, indices, photometric="palette", colormap=palette)
    assert_reads(path, (REC_601 @ palette)[indices[::-1]], "palette")


def test_tiff_white_is_zero(path):
    tifffile.imwrite(path, RAMP.astype(np.uint8), photometric="miniswhite")
    assert_reads(path, 255 - RAMP[::-1])


def test_tiff_premultiplied_alpha_is_not_applied_twice(path):
    samples = noise(6, 8, 4)
    tifffile.imwrite(path, samples, photometric="rgb", extrasamples=["assocalpha"])
    assert_reads(path, samples[::-1, :, :3] @ REC_601)


def test_tiff_bands_are_averaged(path):
    samples = noise(6, 8, 5)
    tifffile.imwrite(path, samples, photometric="minisblack", planarconfig="contig")
    assert_reads(path, samples[::-1].mean(axis=2), "mean of 5 bands")


def test_jpeg_compressed_tiff(path):
    colour = np.array([200, 40, 90], dtype=np.uint8)
    tifffile.imwrite(path, np.tile(colour, (16, 16, 1)), compression="jpeg")
    assert_reads(path, np.full((16, 16), colour @ REC_601), atol=1)


def test_a_missing_file_and_a_folder_are_refused(path):
    assert_refused(path, "no such file")
    path.mkdir()
    assert_refused(path, "is a folder")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n<!DOCTYPE html><title>404</title>", "HTML page"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"%PDF-1.7", "not a FITS, PNG, JPEG or TIFF"),
        (gzip.compress(b"text", mtime=0), "Unpack it"),
        (png(20_000, 10_001, 2, []), "20000 x 10001 is more than 200 million"),
    ],
    ids=["empty", "html", "lfs", "pdf", "gzip", "huge"],
)
def test_unusable_content_is_refused(path, content, cause):
    path.write_bytes(content)
    assert_refused(path, cause)


def test_fits_without_a_usable_image_is_refused(path):
    fits.BinTableHDU(np.zeros(3, dtype=[("a", "f4")])).writeto(path)
    assert_refused(path, "no HDU holds")
    fits.writeto(path, RAMP * np.nan, overwrite=True)
    assert_refused(path, "every pixel is missing")


def test_huge_fits_and_tiff_are_refused_from_their_headers(path):
    header = fits.PrimaryHDU(RAMP).header
    header.update(NAXIS1=20_000, NAXIS2=10_001)
    path.write_bytes(header.tostring().encode())
    assert_refused(path, "200 million")

    tifffile.imwrite(path, RAMP, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["ImageWidth"].overwrite(40_000_000)
    assert_refused(path, "200 million")


@pytest.mark.parametrize("kept", [0.01, 0.3, 0.8])
@pytest.mark.parametrize("format", ["FITS", "gzip", "tiled", "PNG", "PNG16", "JPEG", "TIFF", "LZW"])
def test_truncated_files_are_refused(path, format, kept):
    samples = noise(128, 128, dtype=np.uint8)
    if format in ("FITS", "gzip"):
        fits.writeto(path, samples)
    elif format == "tiled":
        fits.CompImageHDU(samples).writeto(path)
    elif format == "PNG16":
        path.write_bytes(png(128, 128, 0, samples))
    elif format == "LZW":
        Image.fromarray(samples).save(path, "TIFF", compression="tiff_lzw")
    else:
        Image.fromarray(samples).save(path, format)
    content = gzip.compress(path.read_bytes()) if format == "gzip" else path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    assert_refused(path, "truncated.* again|again.* truncated")


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the public samples in ../shared/data")
@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("sci_ext_rxj1131.fits", 1),
        ("fpacked_ngc1316.fits", 1),
        ("cube_grz_decals_spiral.fits", 0),
        ("nan_herschel_spire.fits.gz", 1),
    ],
)
def test_archive_files(name, index):
    data = fits.getdata(SAMPLES / "images" / name, index).astype(np.float64)
    expected = data.mean(axis=0) if data.ndim == 3 else data
    assert_reads(SAMPLES / "images" / name, expected, f"HDU {index}")
