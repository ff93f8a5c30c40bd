import json
import math
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal, special

from ringfisher.errors import InputError
from ringfisher.io.readers.coolest import read_coolest, side_files
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.io.settings.lenses import Lens
from tests.io.coolest_model import IMAGE, SHAPE, Model, galaxy, profile, sersic

SHARED = Path(__file__).parents[3] / "shared/data/coolest"
needs_data = pytest.mark.skipif(not SHARED.exists(), reason="../shared/data is absent")


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path)


def power_law(z, theta_e, t, q, phi):
    """α as a complex number (Tessore & Metcalf 2015), for a major axis at `phi` from +x."""
    z = z * np.exp(-1j * phi)
    ellipse, b = q * z.real + 1j * z.imag, theta_e * q**0.5
    unit = ellipse / abs(ellipse)
    series = special.hyp2f1(1, t / 2, 2 - t / 2, -(1 - q) / (1 + q) * unit**2)
    return 2 * b / (1 + q) * (b / abs(ellipse)) ** (t - 1) * unit * series * np.exp(1j * phi)


def lensed(lens, theta):
    """The brightness at complex positions, by this project's conventions."""
    m, source = lens.macro, lens.source
    z = theta - complex(m["x0"], m["y0"])
    alpha = power_law(z, m["einstein_radius"], m["t"], m["q"], m["phi"])
    beta = theta - alpha - m["gamma_ext"] * np.exp(2j * m["phi_ext"]) * z.conj()
    size = len(source.brightness)
    index = (beta - complex(*source.centre)) * size / source.width + (size - 1) / 2 * (1 + 1j)
    return ndimage.map_coordinates(source.brightness, [index.imag, index.real], order=1)


def sky(size, step):
    axis = (np.arange(size) - (size - 1) / 2) * step
    return axis + 1j * axis[:, None]


def chi2_per_pixel(lens):
    def binned(image, factor):
        return image.reshape(len(image) // factor, factor, -1, factor).mean(axis=(1, 3))

    fine = lensed(lens, sky(3 * len(lens.image), lens.pixel_scale / 3))
    blurred = signal.fftconvolve(binned(fine, 3 // lens.supersampling), lens.psf, mode="same")
    residual = (lens.image - binned(blurred, lens.supersampling)) / lens.sigma
    return np.mean(residual[lens.usable] ** 2)


def flux(source):
    """Summed over detector pixels of 0.1 arcsec."""
    return source.brightness.mean() * (source.width / 0.1) ** 2


@needs_data
@pytest.mark.parametrize(
    ("name", "chi2"), [("code_2/coolest_code_2", 0.99), ("qlens/src2_qlens_sup_nolw", 0.96)]
)
def test_published_models_fit_their_data(name, chi2):
    lens = read_coolest(SHARED / f"{name}.json")
    assert chi2_per_pixel(lens) == pytest.approx(chi2, abs=0.01)


@needs_data
def test_lenstronomy_template_gives_data_and_no_model():
    lens = read_coolest(SHARED / "lenstronomy/coolest_template.json")
    assert (lens.macro, lens.source, lens.redshifts) == (None, None, (0.5, 2))
    assert (lens.image.shape, lens.pixel_scale) == ((100, 100), 0.08)
    assert "Shapelets" in lens.notes[-1]


def test_lensed_source_is_what_the_standard_defines(model):
    model.source["light_model"] = [sersic(phi=-50, theta_eff=0.2)]
    theta, centre = sky(40, 0.1), 0.3 - 0.2j
    beta = theta - power_law(theta - centre, 1, 1.2, 0.7, math.radians(120))
    beta -= 0.1 * np.exp(2j * math.radians(70)) * theta.conj()  # about the origin
    z = (beta - centre) * np.exp(-1j * math.radians(40))
    r = np.sqrt(0.7 * z.real**2 + z.imag**2 / 0.7)
    expected = 5 * 0.1**2 * np.exp(-1.6721 * (r / 0.2 - 1))
    np.testing.assert_allclose(lensed(model.read(), theta), expected, rtol=0.01, atol=2e-5)


def test_data_and_macro(model):
    lens = model.read()
    np.testing.assert_array_equal(lens.image, IMAGE)
    assert (lens.supersampling, lens.redshifts, lens.has_lens_light) == (2, (0.5, 2), False)
    assert lens.macro == pytest.approx(
        {"x0": 0.3, "y0": -0.2, "einstein_radius": 1, "t": 1.2, "q": 0.7, "gamma_ext": 0.1}
        | {"phi": math.radians(-60), "phi_ext": math.radians(70)}
    )


def test_square_grid_keeps_its_pixels_inside_a_dark_border(model):
    model.lens["mass_model"] = [profile("SIE", theta_E=1, **SHAPE)]
    pixels = np.arange(16.0).reshape(4, 4)
    model.source["light_model"] = [model.pixelated(pixels)]
    lens = model.read()
    np.testing.assert_array_equal(lens.source.brightness, np.pad(pixels, 1))
    assert (lens.source.width, *lens.source.centre) == pytest.approx((0.6, 0.2, -0.2))
    assert (lens.macro["t"], lens.macro["gamma_ext"]) == (1, 0)


def test_oblong_grid_is_redrawn_in_place(model):
    model.lens["mass_model"].pop()
    pixels = np.zeros((4, 8))
    pixels[0, 6] = 3
    model.source["light_model"] = [model.pixelated(pixels, x=(0, 0.8))]
    source = model.read().source
    position = complex(*source.centre) + sky(512, source.width / 512)
    assert flux(source) == pytest.approx(3, rel=1e-4)
    assert np.average(position, weights=source.brightness) == pytest.approx(0.65 - 0.35j, abs=1e-4)


def test_profiles_add_up(model):
    columns = {"z": [0, 0, 300], "x": [0, 1, 0], "y": [0, 0, 1]}
    table = [fits.Column(name, "D", array=values) for name, values in columns.items()]
    fits.BinTableHDU.from_columns(table).writeto(model.folder / "points.fits")
    pixels = {"fits_file": {"path": "points.fits"}, "num_pix": 3}
    model.source["light_model"] += [{"type": "IrregularGrid", "parameters": {"pixels": pixels}}]
    assert flux(model.read().source) == pytest.approx(16 + 5000, rel=3e-3)


def test_cusp_keeps_its_flux(model):
    model.source["light_model"] = [sersic(n=4)]
    b = 1.9992 * 4 - 0.3271
    total = 5 * 0.1**2 * 2 * math.pi * 4 * math.exp(b) * b**-8 * math.gamma(8)
    assert 0.99 < flux(model.read().source) / total < 1


def test_unlensed_light_and_no_source(model):
    model.entities.append(galaxy(0.5, light=[sersic()]))
    assert flux(model.read().source) == pytest.approx(16)
    model.source["light_model"] = []
    lens = model.read()
    assert (lens.has_lens_light, lens.source, lens.redshifts) == (True, None, (0.5, 2))


@pytest.mark.parametrize("unknown", [None, 0, -1, math.nan])
def test_unknown_redshifts(model, unknown):
    model.lens["redshift"] = model.source["redshift"] = unknown
    lens = model.read()
    assert (lens.redshifts, flux(lens.source)) == ((None, None), pytest.approx(16))


def test_instrumental_noise(model):
    model.observation |= {"exposure_time": 100, "mag_zero_point": 25, "mag_sky_brightness": 20}
    model.observation["noise"] = {"type": "InstrumentalNoise"}
    np.testing.assert_allclose(model.read().sigma, np.sqrt(9 + 100 + 100 * IMAGE.clip(0)) / 100)


def test_drizzled_noise_mask_and_side_files(model):
    seconds = model.grid("time", np.where(IMAGE < 3, 50.0, 0))
    model.observation["noise"] = {"type": "DrizzledNoise", "background_rms": 2, "wht_map": seconds}
    mask = model.grid("mask", 1.0 * (IMAGE > 0))
    model.document["likelihoods"] = [{"type": "ImagingDataLikelihood", "mask": mask}]
    lens = model.read()
    np.testing.assert_array_equal(lens.usable, (IMAGE > 0) & (IMAGE < 3))
    np.testing.assert_allclose(lens.sigma[lens.usable], np.sqrt(4 + IMAGE[lens.usable] / 50))
    assert sorted(side_files(model.save())) == sorted(model.folder.resolve().glob("*.fits"))


def test_gaussian_psf_is_in_pixels(model):
    model.instrument["psf"] = {"type": "GaussianPSF", "fwhm": 1.2}
    lens = model.read()
    x = sky(len(lens.psf), 1 / lens.supersampling).real
    assert 2.35482 * np.sum(lens.psf * x**2) ** 0.5 == pytest.approx(1.2, rel=2e-3)


def test_jsonpickle_is_read_as_plain_json(model):
    macro = model.read().macro
    model.document |= {"py/object": "no.Such", "lensing_entities": {"py/seq": model.entities}}
    model.observation["pixels"]["field_of_view_x"] = {"py/tuple": [-1.5, 1.5]}
    assert read_coolest(model.save("utf-16")).macro == macro


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda m: m.lens["mass_model"].append(profile("NFW", r_s=1)), r"model\[2\] is NFW"),
        (lambda m: m.lens["mass_model"].append(m.lens["mass_model"][0]), "2 power laws"),
        (lambda m: m.lens["light_model"].append(profile("Shapelets")), "Shapelets.*refit: true"),
        (lambda m: m.source["light_model"].append(profile("LensedPS")), "LensedPS.*refit: true"),
        (lambda m: m.entities.append({"type": "Cluster"}), "Cluster"),
        (lambda m: m.entities.append(galaxy(3, light=[sersic()])), "several redshifts"),
        (lambda m: m.entities.append(galaxy(None, light=[sersic()])), "behind the lens or"),
        (lambda m: m.source.update(redshift=0.5), "not above the lens"),
        (lambda m: m.source.update(light_model=[sersic(n=None)]), "n.point_estimate.*null"),
        (lambda m: m.source.update(light_model=[sersic(n={"py/id": 3})]), "plain JSON"),
        (lambda m: m.source.update(light_model=[sersic(center_x=90)]), "no light"),
        (lambda m: m.source.update(light_model=[m.pixelated(IMAGE, (1, 0))]), "low to high"),
        (lambda m: m.observation.update(noise={"type": "NoiseRealization"}), "NoiseRealization"),
        (lambda m: m.observation["pixels"].update(num_pix_x=9, num_pix_y=9), "states 9 x 9"),
        (lambda m: m.instrument.update(pixel_size=0.2), "not squares of 0.2"),
        (lambda m: m.instrument["psf"].update(type="UnspecifiedPSF"), "UnspecifiedPSF"),
        (lambda m: m.instrument["psf"]["pixels"].update(field_of_view_x=[0, 0]), "outer edges"),
        (lambda m: (m.folder / "psf.fits").unlink(), "psf.fits', which is missing"),
        (lambda m: m.document.clear(), "no lensing_entities"),
    ],
)
def test_what_cannot_be_used_is_named(model, alter, message):
    alter(model)
    with pytest.raises(InputError, match=f"model.json: .*{message}"):
        model.read()


def test_negative_noise_is_refused(model):
    model.observation["noise"] = {"type": "NoiseMap", "noise_map": model.grid("noise", -IMAGE)}
    with pytest.raises(InputError, match=r"noise\.fits: the noise map is negative"):
        model.read()


@pytest.mark.parametrize(
    "light",
    [
        profile("Shapelets", beta=0.1),
        profile("LensedPS", ra_list=[1]),
        sersic(n=None),
        {"type": "IrregularGrid", "parameters": {"pixels": {"fits_file": {"path": "lost.fits"}}}},
    ],
)
def test_light_that_a_refit_discards_is_not_read(model, light):
    model.lens["mass_model"] = [profile("SIE", theta_E=0.5, **SHAPE)]
    model.source["light_model"] = model.lens["light_model"] = [light]
    with pytest.raises(InputError):
        model.read()
    lens = Lens(coolest=model.save(), refit=True)
    data = load_observed(lens).data
    assert (data.source, data.has_lens_light, data.macro["einstein_radius"]) == (None, True, 0.5)
    assert f"model.json: the source is reconstructed; its own ({light['type']})" in " ".join(
        data.notes
    )
    assert [file.name for file in side_files(lens.coolest, True)] == ["image.fits", "psf.fits"]


def test_a_source_without_values_is_no_source(model):
    model.source["light_model"] = [profile("Sersic", I_eff=None, n=None)]
    assert model.read().source is None


@pytest.mark.parametrize("kind", ["Chameleon", "Uniform"])
def test_smooth_lens_light_is_left_to_the_fit(model, kind):
    model.lens["light_model"] = [profile(kind, A=1)]
    assert model.read().has_lens_light


@pytest.mark.parametrize("folder", ["/home/author/run/", "C:\\run\\"])
def test_the_path_of_its_author_stands_for_the_file_beside_it(model, folder):
    model.observation["pixels"]["fits_file"]["path"] = folder + "image.fits"
    np.testing.assert_array_equal(model.read().image, IMAGE)


@pytest.mark.parametrize(
    ("file", "cards", "message"),
    [
        ("noise", {"EXTNAME": "WHT"}, "1/σ² by its EXTNAME WHT, but σ by the COOLEST standard"),
        ("noise", {"BUNIT": "MJy/sr"}, "BUNIT MJy/sr, but the image"),
        ("image", {"EXTNAME": "ERR"}, "named ERR"),
        ("image", {"PIXSCALE": 0.05}, "0.05 arcsec by its PIXSCALE.*model.json is 0.1"),
        ("psf", {"OVERSAMP": 4}, "4 by its OVERSAMP, but 2 by its field_of_view"),
        ("source", {"EXTNAME": "VAR"}, "named VAR"),
    ],
)
def test_a_header_that_contradicts_the_model_is_refused(model, file, cards, message):
    model.observation["noise"] = {"type": "NoiseMap", "noise_map": model.grid("noise", IMAGE + 2)}
    fits.setval(model.folder / "image.fits", "BUNIT", value="e-/s")
    for key, value in cards.items():
        fits.setval(model.folder / f"{file}.fits", key, value=value)
    with pytest.raises(InputError, match=f"{file}.fits.*{message}"):
        model.read()


@pytest.mark.parametrize(("file", "unit"), [("image", "ELECTRONS"), ("time", "s2/electron2")])
def test_computed_noise_needs_its_units(model, file, unit):
    seconds = model.grid("time", IMAGE + 50)
    model.observation["noise"] = {"type": "DrizzledNoise", "background_rms": 2, "wht_map": seconds}
    fits.setval(model.folder / "image.fits", "BUNIT", value="ELECTRONS/S")
    model.read()
    fits.setval(model.folder / f"{file}.fits", "BUNIT", value=unit)
    with pytest.raises(InputError, match=f"{file}.fits.*BUNIT"):
        model.read()


def test_an_even_psf_drawn_about_a_cell_is_centred(model):
    kernel = np.outer([0, 1, 4, 1], [0, 1, 4, 1]) / 36
    model.instrument["psf"]["pixels"] = model.grid("psf", kernel, (0, 0.4))
    np.testing.assert_allclose(model.read().psf, np.pad(kernel, (0, 1)))


@pytest.mark.parametrize(
    ("stated", "given", "used"),
    [
        ((0.2, None), {"source": 3}, (0.2, 3)),
        ((None, 3), {"lens": 1.2}, (1.2, 3)),
        ((0.2, 3), {"lens": 0.6}, (0.6, 3)),
        ((0.2, 3), {}, (0.2, 3)),
        ((0.2, 3), {"lens": 4, "source": 5}, (4, 5)),
        ((0.2, None), None, None),
        ((None, None), {"source": 3}, None),
        ((0.8, None), {"source": 0.7}, "z = 0.8 and the source at 0.7: the source must lie behind"),
        ((0.2, 5000), None, "source: should be less than or equal to 1100"),
    ],
)
def test_each_redshift_is_from_the_settings_or_the_file(model, stated, given, used):
    model.lens["mass_model"] = [profile("SIE", theta_E=0.5, **SHAPE)]
    model.lens["redshift"], model.source["redshift"] = stated
    lens = Lens(coolest=model.save(), redshifts=given)
    lens = Lens.model_validate(json.loads(lens.model_dump_json()))
    if isinstance(used, str):
        with pytest.raises(InputError, match=f"model.json.*{used}"):
            load_observed(lens)
    else:
        assert load_observed(lens).redshifts == (used and Redshifts(lens=used[0], source=used[1]))


@pytest.mark.parametrize(
    "alter",
    [
        lambda m: m.lens.update(
            mass_model=[profile("SIE", theta_E=1, **SHAPE | {"center_x": 1e308})]
        ),
        lambda m: m.instrument.update(psf={"type": "GaussianPSF", "fwhm": 5e-324}),
        lambda m: m.source.update(light_model=[m.pixelated(IMAGE, (0, 1e-320))]),
        lambda m: m.source.update(type="a\nb"),
    ],
)
def test_absurd_values_are_refused_in_one_line(model, alter):
    alter(model)
    with pytest.raises(InputError, match=r"\A.*model.json: .*Give.*\Z"):
        model.read()
