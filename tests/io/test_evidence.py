"""A file is used as it says of itself, or is refused by name."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from ringfisher.errors import InputError
from ringfisher.io.readers.image import read_image
from ringfisher.io.readers.instrument import detector_notes, mapped_sigma, psf_kernel
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.instrument import Detector, NoiseMap, Psf
from ringfisher.io.settings.lenses import Lens

SIGMA, STEP = 0.002, 0.1 / 3600
IMAGE = SIGMA * np.random.default_rng(0).standard_normal((30, 30))
ONES = np.ones(IMAGE.shape)
MAPS = {"sigma": SIGMA * ONES, "variance": SIGMA**2 * ONES, "weight": ONES / SIGMA**2}
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0}
SKY |= {"CRPIX1": -9000.0, "CRPIX2": 8000.0, "CDELT1": -STEP, "CDELT2": STEP}


def spot(cells, centre, width=1.2):
    y, x = np.indices(np.broadcast_to(cells, 2)) - np.broadcast_to(centre, 2)[:, None, None]
    return np.exp(-(x**2 + y**2) / (2 * width**2))


class Files:
    """A sound observed lens, whose files and settings a test replaces."""

    def __init__(self, folder):
        self.folder, self.settings = folder, {"pixel_scale": 0.1}
        self.put("image", IMAGE)
        self.put("noise", MAPS["sigma"])
        self.put("psf", spot(7, 3))

    def put(self, key, values, cards=(), name=None, **settings):
        path = self.folder / f"{name or key}.fits"
        fits.writeto(path, values, fits.Header(dict(cards)), overwrite=True)
        self.settings[key] = {"file": path, **settings}
        return path

    def bundle(self, *planes, primary=()):
        hdus = [fits.ImageHDU(values, name=name) for name, values in planes]
        for hdu in hdus:
            hdu.ver = [other.name for other in hdus[: hdus.index(hdu) + 1]].count(hdu.name)
        path = self.folder / "all.fits"
        fits.HDUList([fits.PrimaryHDU(header=fits.Header(dict(primary))), *hdus]).writeto(path)
        return path

    def load(self, redshifts=(("lens", 0.3), ("source", 2))):
        given = dict(redshifts) if isinstance(redshifts, tuple) else redshifts
        lens = Lens(observation=self.settings, einstein_radius=0.7, redshifts=given)
        # As a job gets it.
        return load_observed(Lens.model_validate(json.loads(lens.model_dump_json())))

    def read(self):
        return self.load().data

    def refuses(self, message):
        with pytest.raises(InputError, match=message):
            self.read()


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.mark.parametrize(
    ("kind", "cards"),
    [
        *(("weight", {"EXTNAME": name}) for name in ("WHT", "weight_map", "IVAR", "INV_VAR")),
        *(("variance", {"EXTNAME": name}) for name in ("VAR", "VIS_VARIANCE", "STAT")),
        *(("sigma", {"EXTNAME": name}) for name in ("ERR", "VIS_RMS", "NOISE_MAP", "SCI")),
        ("weight", {"EXTNAME": "UNCERT", "UTYPE": "InverseVariance"}),
    ],
)
def test_a_noise_map_is_what_it_is_named(files, kind, cards):
    path = files.put("noise", MAPS[kind], cards)
    np.testing.assert_allclose(files.read().sigma, SIGMA)
    np.testing.assert_allclose(mapped_sigma(NoiseMap(file=path), ONES > 0), SIGMA)


@pytest.mark.parametrize(
    ("image", "noise", "kind"),
    [
        ("nanomaggy", "1/nanomaggy^2", "weight"),
        ("MJy/sr", "(MJy/sr)^2", "variance"),
        ("MJy/sr", "MJy2 sr-2", "variance"),
        ("10**(-20)*erg/s/cm**2/Angstrom", "(10**(-20)*erg/s/cm**2/Angstrom)**2", "variance"),
        ("ELECTRONS/S", "e-/s", "sigma"),
        ("ELECTRONS/S", "counts/sec", "sigma"),
        ("DN", "adu/pixel", "sigma"),
        ("Jy", "UNITLESS", "sigma"),
        ("arbitrary", "Jy", "sigma"),
    ],
)
def test_a_noise_map_is_what_its_unit_says(files, image, noise, kind):
    files.put("image", 0 * ONES if kind == "sigma" else IMAGE, {"BUNIT": image})
    files.put("noise", MAPS[kind], {"BUNIT": noise})
    np.testing.assert_allclose(files.read().sigma, SIGMA)


@pytest.mark.parametrize(
    ("cards", "kind", "message"),
    [
        ({"EXTNAME": "WHT"}, "sigma", "1/σ² by its EXTNAME WHT, but σ by `kind`"),
        ({"EXTNAME": "ERR"}, "variance", "σ by its EXTNAME ERR, but the variance"),
        (
            {"EXTNAME": "ERR", "BUNIT": "electron2/s2"},
            "auto",
            "ERR, but the variance σ² by its BUNIT",
        ),
        ({"BUNIT": "ELECTRONS"}, "auto", "BUNIT ELECTRONS, but the image .* ELECTRONS/S"),
        ({"BUNIT": "ADU/s"}, "sigma", "BUNIT ADU/s, but the image"),
        ({"BUNIT": "1e-3 electron/s"}, "sigma", "but the image"),
        ({"BUNIT": "seconds"}, "weight", "an exposure time"),
        ({"EXTNAME": "DQ"}, "sigma", "named DQ, so it is a mask"),
        ({"EXTNAME": "EXP"}, "weight", "an exposure map"),
    ],
)
def test_a_noise_map_that_contradicts_something_is_refused(files, cards, kind, message):
    files.put("image", IMAGE, {"BUNIT": "ELECTRONS/S"})
    files.put("noise", MAPS["sigma"], cards, kind=kind)
    files.refuses(f"noise.fits.*{message}")


@pytest.mark.parametrize(
    ("kind", "cards", "name", "message"),
    [
        ("weight", {"EXTNAME": "WHT", "NDRIZIM": 4}, "a", "often an exposure time"),
        ("variance", {"EXTNAME": "VAR_RNOISE"}, "a", "only one part"),
        ("weight", {}, "coadd.weight", "named like a weight map"),
        ("weight", {}, "a", "scatter.*if as the weight"),
        ("variance", {"EXTNAME": "SCI", "BUNIT": "Jy"}, "a", "scatter.*if as the variance"),
    ],
)
def test_a_doubtful_noise_map_needs_its_kind(files, kind, cards, name, message):
    files.put("noise", MAPS[kind], cards, name)
    files.refuses(f"{name}.fits.*{message}.*Set `kind`")
    files.settings["noise"]["kind"] = kind
    np.testing.assert_allclose(files.read().sigma, SIGMA)


def test_sigma_under_the_header_of_its_weights_is_not_inverted(files):
    files.put("noise", MAPS["sigma"], {"EXTNAME": "WHT"})
    files.refuses("read as the weight 1/σ², and .* times if as σ")


def test_resampled_noise_is_not_taken_for_another_kind(files):
    # Smooth between neighbours, where its scatter would suit a map of variance.
    files.put("image", 400 * np.sin(np.arange(30) / 3) * ONES)
    files.put("noise", 400 * ONES, name="rms_from_wht")
    np.testing.assert_allclose(files.read().sigma, 400)


@pytest.mark.parametrize("name", ["ERR", "VIS_RMS", "VAR", "IVAR", "WEIGHT", "DQ", "PSF"])
def test_another_plane_is_no_image(files, name):
    path = files.put("image", IMAGE, {"EXTNAME": name})
    files.refuses(f"image.fits.*named {name}")
    if name != "PSF":
        with pytest.raises(InputError, match=f"named {name}"):
            read_image(path)


def test_each_part_of_one_file_is_found_by_its_name(files):
    planes = {
        "DQ": np.eye(30),
        "WHT": ONES,
        "IMAGE": IMAGE,
        "ERR": MAPS["sigma"],
        "PSF": spot(5, 2),
    }
    path = files.bundle(*planes.items())
    files.settings |= dict.fromkeys(("image", "noise", "psf", "mask"), path)
    data = files.read()
    np.testing.assert_array_equal(data.image, IMAGE * (1 - np.eye(30)))
    np.testing.assert_array_equal(data.sigma[data.usable], SIGMA)
    np.testing.assert_array_equal(read_image(path)[0], IMAGE)
    assert data.psf.shape == (5, 5)
    assert "all.fits (HDU 4, ERR, one of 5 images): read as σ, by its EXTNAME ERR" in data.notes
    assert all(note.startswith("all.fits") for note in data.notes)


@pytest.mark.parametrize(
    ("names", "hdu", "message"),
    [
        ("G_SCI G_RMS R_SCI R_RMS", None, r"several HDUs.*2 \(G_RMS\), 4 \(R_RMS\)"),
        ("G_SCI G_RMS R_SCI R_RMS", "R_RMS", "another band.*G_RMS"),
        ("SCI ERR SCI ERR", 4, "EXTVER 2"),
        ("SCI ERR SCI ERR", 3, "named SCI"),
    ],
)
def test_bands_and_chips_are_not_mixed(files, names, hdu, message):
    path = files.bundle(*zip(names.split(), [IMAGE, MAPS["sigma"], ONES, ONES], strict=True))
    files.settings |= {"image": path, "noise": {"file": path, "hdu": hdu}}
    files.refuses(message)
    files.settings["noise"]["hdu"] = 2
    np.testing.assert_array_equal(files.read().sigma, SIGMA)


def test_the_image_is_no_psf(files):
    files.settings["psf"] = files.put("image", IMAGE + 1)
    files.refuses("the PSF is the image itself")


def test_the_psf_of_another_filter_is_noted(files):
    files.put("image", IMAGE, {"FILTER": "F277W"})
    files.put("psf", spot(7, 3), {"FILTER": "f444w"})
    assert "psf.fits: its FILTER is F444W, but the image's is F277W" in files.read().notes


def test_a_stale_matrix_does_not_win(files):
    stale = {"CD1_1": -STEP / 2, "CD2_2": STEP / 2}
    files.put("image", IMAGE, stale | {"PC1_1": -STEP, "PC2_2": STEP})
    assert (
        "image.fits: pixels of 0.1 arcsec, from `pixel_scale`, not its CD matrix"
        in files.read().notes
    )
    del files.settings["pixel_scale"]
    files.refuses("0.05 arcsec by its CD matrix and 0.1 arcsec by its PC matrix")
    files.put("image", IMAGE, stale | {"PC1_1": 1.0, "PC2_2": 1.0})
    assert files.read().pixel_scale == pytest.approx(0.05)


def test_a_cdelt_that_the_standard_overrules_is_noted(files):
    files.put(
        "image", IMAGE, {"CD1_1": -STEP, "CD2_2": STEP, "CDELT1": -2 * STEP, "CDELT2": 2 * STEP}
    )
    del files.settings["pixel_scale"]
    assert "0.1 arcsec, from its CD matrix, not its CDELT" in files.read().notes[0]


def test_a_keyword_gives_the_scale_of_an_image_without_a_wcs(files):
    files.put("image", IMAGE, {"PIXSCALE": 0.08})
    files.refuses("0.08 arcsec by its PIXSCALE, but `pixel_scale` is 0.1")
    del files.settings["pixel_scale"]
    assert files.read().pixel_scale == 0.08
    files.put("image", IMAGE, SKY | {"PIXSCALE": 0.08})
    assert files.read().pixel_scale == pytest.approx(0.1)


@pytest.mark.parametrize("key", ["noise", "mask"])
@pytest.mark.parametrize(
    ("cards", "fault"),
    [
        ({"CDELT1": STEP}, "flipped"),
        ({"CROTA2": 90}, "rotated"),
        ({"PC1_1": -1, "PC2_2": -1}, "rotated"),
        ({"CDELT1": -2 * STEP, "CDELT2": 2 * STEP}, "scaled by 2"),
        ({"CRPIX1": -8999.0}, "shifted by 1 pixels"),
        ({"CRVAL2": 60 + 3 * STEP}, "shifted by 3 pixels"),
    ],
)
def test_a_map_of_other_pixels_is_refused(files, key, cards, fault):
    files.put("image", IMAGE, SKY)
    files.put(key, MAPS["sigma"] * (key == "noise"), SKY | cards)
    files.refuses(f"{key}.fits.*{fault} against the image")


def test_the_same_pixels_may_be_described_in_another_way(files):
    files.put("image", IMAGE, SKY | {"CROTA2": 30})
    wcs = WCS(fits.getheader(files.settings["image"]["file"]))
    cards = dict(wcs.to_header())
    cards["CRVAL1"], cards["CRVAL2"] = map(float, wcs.wcs_pix2world(4, 9, 1))
    files.put("noise", MAPS["sigma"], cards | {"CRPIX1": 4, "CRPIX2": 9})
    files.put("mask", 0 * ONES, {"CDELT1": STEP, "CDELT2": STEP})
    assert files.read().usable.all()


@pytest.mark.parametrize(
    ("cards", "given", "factor"),
    [
        ({}, "auto", 1),
        ({}, 3, 3),
        ({"OVERSAMP": 4}, "auto", 4),
        ({"OVERSAMP": 4}, 4, 4),
        ({"PIXELSCL": 0.025}, "auto", 4),
        ({"PSF_SAMP": 0.5}, "auto", 2),
        ({"OVERSAMP": 2, "DET_SAMP": 4}, "auto", 4),
        ({"OVERSAMP": 1, "DET_SAMP": 4, "EXTNAME": "DET_SAMP"}, "auto", 1),
        # For an image drizzled to half of the camera's pixel.
        ({"OVERSAMP": 4, "DET_SAMP": 4, "PIXELSCL": 0.05}, "auto", 2),
        ({"OVERSAMP": 4, "PIXSCALE": 0.05}, 2, 2),
        ({"OVERSAMP": 4}, 1, "4 by its OVERSAMP, but 1 by `supersampling`"),
        ({"EXTNAME": "DET_DIST"}, 4, "1 by its EXTNAME DET_DIST, but 4"),
        ({"OVERSAMP": 4, "PIXSCALE": 0.1}, "auto", "1 by its PIXSCALE.*4 by its OVERSAMP"),
        ({"PSF_SAMP": 0.7}, "auto", "1.43 of the PSF's cells.*Resample"),
        ({"OVERSAMP": 32}, "auto", "from 1 to 16"),
        ({"EXTNAME": "ERR"}, "auto", "not a PSF"),
    ],
)
def test_a_psf_is_sampled_as_it_says(files, cards, given, factor):
    psf = Psf(file=files.put("psf", spot(7, 3), cards, supersampling=given), supersampling=given)
    if isinstance(factor, str):
        files.refuses(f"psf.fits.*{factor}")
        with pytest.raises(InputError, match=factor):
            psf_kernel(psf, 0.1)
    else:
        assert files.read().supersampling == psf_kernel(psf, 0.1)[1] == factor


def test_an_empty_primary_header_speaks_for_its_extensions(files):
    files.settings["psf"] = files.bundle(("PSF", spot(7, 3)), primary={"OVERSAMP": 3})
    assert files.read().supersampling == 3


def test_a_narrow_gaussian_is_sampled_finely_enough(files):
    files.settings["psf"] = {"fwhm": 0.1}
    assert files.read().supersampling == 2


@pytest.mark.parametrize("width", [0.3, 1.2, 2])
@pytest.mark.parametrize(
    ("cells", "centre"), [(24, 12), (24, 11), (24, 11.5), ((23, 24), (11, 12))]
)
def test_an_even_psf_does_not_move_the_image(files, cells, centre, width):
    path = files.put("psf", spot(cells, centre, width))
    for kernel in (files.read().psf, psf_kernel(Psf(file=path), 0.1)[0]):
        centroid = np.tensordot(np.indices(kernel.shape), kernel)
        np.testing.assert_allclose(centroid, (np.array(kernel.shape) - 1) / 2, atol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "cards"),
    [
        (
            spot(16, 8) + 0.03 * spot(16, 5, 3),
            {},
        ),  # peaks on a cell, but is balanced about the middle
        (spot(16, 7.5) + 0.03 * spot(16, 10.5, 3), {}),  # the reverse
        (spot(16, (8, 7.5)), {}),
        (spot(16, (8, 7)), {}),
        (spot(15, 8), {}),
        (spot(16, 8), {"CRPIX1": 8.5, "CRPIX2": 8.5}),
        (spot(16, 8), {"DET_SAMP": 1}),
    ],
)
def test_a_lopsided_psf_stays_as_it_is(files, kernel, cards):
    files.put("psf", kernel, cards)
    data = files.read()
    np.testing.assert_allclose(data.psf, kernel / kernel.sum())
    assert "psf.fits: the PSF's centre is taken to be the middle" in data.notes[-1]


def test_a_psf_in_fourier_order_is_refused(files):
    files.put("psf", np.fft.ifftshift(spot(15, 7)))
    files.refuses("fftshift")


def test_a_simulated_detector_says_what_it_made_of_its_files(files):
    psf = files.put("psf", spot(7, 3), {"OVERSAMP": 4})
    noise = files.put("noise", ONES, SKY | {"EXTNAME": "VAR"})
    assert detector_notes(Detector(pixel_scale=0.1, psf=psf, noise={"map": noise})) == [
        "psf.fits: a PSF of 7 x 7 cells, with supersampling 4 by its OVERSAMP",
        "noise.fits (HDU 0, VAR): read as the variance σ², by its EXTNAME VAR",
    ]
    assert detector_notes(Detector(noise={"sigma": 1})) == []
    with pytest.raises(InputError, match=r"0.1 arcsec by its CDELT.*pixel_scale is 0.05"):
        detector_notes(Detector(noise={"map": noise}))


def test_a_simulated_detector_s_noise_has_no_physical_unit(files):
    with pytest.raises(InputError, match=r"BUNIT MJy/sr.*source's peak"):
        mapped_sigma(NoiseMap(file=files.put("noise", ONES, {"BUNIT": "MJy/sr"})), ONES > 0)


@pytest.mark.parametrize(
    "given", [{"lens": 0.6}, {"lens": 2}, {"source": 3}, Redshifts(lens=0.6), {}]
)
def test_an_observed_lens_takes_no_default_redshift(files, given):
    assert files.load(given).redshifts is None


def test_redshifts_that_equal_the_defaults_are_still_given(files):
    assert files.load(Redshifts(lens=0.5, source=1)).redshifts == Redshifts(lens=0.5, source=1)
