"""Where each band lies, against astropy's WCS; and a file that holds them all."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import ringfisher
from ringfisher.io.readers.config import load_layers
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.model.data.frame import Frame


def wcs(scale, degrees=0.0, flip=1, reference=(30, 25), sky=(150.1, -62.0)):
    found, (cos, sin) = WCS(naxis=2), (f(np.radians(degrees)) for f in (np.cos, np.sin))
    found.wcs.ctype, found.wcs.crval, found.wcs.crpix = ["RA---TAN", "DEC--TAN"], sky, reference
    found.wcs.cd = np.array([[cos, -sin], [sin, cos]]) * [-flip, 1] * scale / 3600
    return found


def hdus(name, where, seed, width=1.0, shape=(60, 66)):
    image, header = np.random.default_rng(seed).normal(size=shape), where and where.to_header()
    psf = np.exp(-0.5 * ((np.indices((11, 11)) - 5) ** 2).sum(0) / width**2)
    parts = {"FLUX": (image, header), "RMS": (np.ones(shape), header), "PSF": (psf, None)}
    return [fits.ImageHDU(*part, name=f"{name}_{role}") for role, part in parts.items()]


def write(folder, *bands):
    fits.HDUList([fits.PrimaryHDU(), *(hdu for band in bands for hdu in band)]).writeto(
        folder / "a.fits"
    )
    return folder / "a.fits"


def load(bands, **keys):
    lens = {"bands": bands, "redshifts": {"lens": 0.5, "source": 2}, "einstein_radius": 1} | keys
    return load_observed(ringfisher.load_config(lenses={"a": lens}).lenses["a"])


@pytest.mark.parametrize(("degrees", "flip"), [(0, 1), (37, 1), (200, -1)])
def test_a_band_s_pixels_lie_where_its_wcs_puts_them(tmp_path, degrees, flip):
    first, second = wcs(0.1, 10), wcs(0.13, degrees, flip, (0, 0), (150.3, -62.1))
    # With a tangent point that is far away, as in a cut-out of a mosaic.
    second.wcs.crpix = 28 - np.array(second.world_to_pixel(first.pixel_to_world(36, 27)))
    lens = load(write(tmp_path, hdus("A", first, 0), hdus("B", second, 1, width=2)))
    y, x = np.indices(lens.others[0].image.shape)
    expected = (
        np.stack(first.world_to_pixel(second.pixel_to_world(x, y)), -1) - [32.5, 29.5]
    ) * 0.1
    np.testing.assert_allclose(Frame.of(lens.others[0]).theta, expected, atol=2e-4)
    cut = lens.framed(0.72, -0.33, 1.5)
    place = np.argwhere(lens.others[0].image == cut.others[0].image[3, 4])[0]
    found = Frame.of(cut.others[0]).theta[3, 4] + cut.origin
    np.testing.assert_allclose(found, expected[tuple(place)], atol=2e-4)


def test_one_file_s_bands_come_sharpest_first_or_as_they_are_named(tmp_path):
    names = {"DES_G": 3, "VIS": 1, "NIR_Y": 2, "DES_Y": 2.5, "NIR_H": 2.2}
    file = write(tmp_path, *(hdus(n, wcs(0.1), i, w) for i, (n, w) in enumerate(names.items())))
    assert [band.name for band in load(file).bands] == sorted(names, key=names.get)
    found = load({"file": file, "use": ["h", "VIS"]})
    assert [band.name for band in found.bands] == ["h", "VIS"]
    np.testing.assert_array_equal(found.data.image, fits.getdata(file, "NIR_H_FLUX"))
    for use, message in (
        ("Y", "more than one band 'Y'"),
        ("K", "no band 'K'"),
        (["H", "NIR_H"], "same image"),
    ):
        with pytest.raises(ringfisher.RingfisherError, match=message):
            load({"file": file, "use": use})


def test_a_band_without_a_wcs_takes_the_first_one_s_middle_and_says_so(tmp_path):
    file = write(tmp_path, hdus("A", wcs(0.1, 30), 0), hdus("B", None, 1, 2))
    lens = load({"file": file, "pixel_scale": 0.1})
    assert lens.others[0].centre == (0, 0) and "B: no WCS ties it to A" in lens.data.notes[-1]


def test_bad_bands_are_named(tmp_path):
    away = hdus("B", wcs(0.1, sky=(150.2, -62)), 1)
    file = write(tmp_path, hdus("A", wcs(0.1), 0), away, hdus("C", wcs(0.1), 2)[:2])
    one = {
        key: {"file": file, "hdu": f"A_{hdu}"}
        for key, hdu in (("image", "FLUX"), ("noise", "RMS"), ("psf", "PSF"))
    }
    for bands, keys, message in (
        ({"file": file, "use": ["A", "B"]}, {}, "band B: only 0%.*WCS"),
        (file, {}, "no HDU for the psf of C"),
        ({"x": one, "y": one | {"image": tmp_path / "lost.fits"}}, {}, "band y: .*lost.fits"),
        ({"x": {"noise": file}}, {}, "bands.x.image: is required"),
        ({}, {}, "bands: is empty"),
        ({"x": one}, {"observation": one}, "both observation and bands"),
    ):
        with pytest.raises(ringfisher.RingfisherError, match=message):
            load(bands, **keys)


def test_simulated_bands_take_the_detector_s_keys_and_replace_an_earlier_table(tmp_path):
    (file := tmp_path / "a.yaml").write_text("detector: {noise: {sigma: 2}, bands: {old: {}}}")
    bands = {"b": {"pixel_scale": 0.1, "psf": {"fwhm": 0.3}}, "c": {"noise": {"sigma": 3}}}
    config = load_layers([file], {"detector": {"bands": bands}})
    for each in (config, type(config).model_validate(config.model_dump())):
        b, c = each.detector.each.values()
        assert (b.noise.sigma, c.noise.sigma, c.pixel_scale, c.psf) == (2, 3, 0.05, None)
        assert each.detector.pixel_scale == 0.1
    with pytest.raises(ringfisher.RingfisherError, match="band b needs a noise"):
        ringfisher.load_config(detector={"bands": bands})


@pytest.mark.parametrize("side", [1, -1, 1j])
@pytest.mark.parametrize("radius", [0.1, 0.5, 0.8])
def test_the_frame_holds_the_arcs_behind_a_second_galaxy(tmp_path, side, radius):
    file = write(tmp_path, hdus("A", wcs(0.1), 0, shape=(121, 121)))
    second = 2 * side
    satellite = {"x0": second.real, "y0": second.imag, "einstein_radius": radius}
    framed = load(file, satellites=[satellite]).about(0, 0, 1, None)
    axis = np.arange(-6, 6, 0.02) + 0.01
    z = axis + 1j * axis[:, None]
    beta = z - z / abs(z) - radius * (z - second) / abs(z - second)
    arcs = z[abs(beta - second * radius / (1 + radius)) < 0.6]
    assert max(abs(arcs.real).max(), abs(arcs.imag).max()) < framed.half_width < 4.5
