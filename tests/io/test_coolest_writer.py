"""Written archives, against COOLEST's own library and our reader. The data are lenstronomy's."""

import tarfile
import time
from dataclasses import replace

import numpy as np
import pytest
import torch
from astropy.io import fits
from coolest.api.composable_models import ComposableLensModel
from coolest.api.util import get_coolest_object
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Util import param_util
from scipy.signal import fftconvolve

from benchmarks import mock_lens
from ringfisher.errors import InputError
from ringfisher.io.readers.coolest import read_coolest
from ringfisher.io.settings.lenses import Macro
from ringfisher.io.storage.coolest import CoolestModel, write_coolest
from ringfisher.model.data.noise import PixelNoise, white
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.data.psf import Psf
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import Scene, TracedLens

SCALE = 0.08
MACRO = {"x0": 0.17, "y0": -0.12, "einstein_radius": 1.0, "t": 1.08, "q": 0.7, "phi": 2.1}
MACRO |= {"gamma_ext": 0.07, "phi_ext": -0.4}
SATELLITE = (-0.9, 0.8, 0.1)
CENTRE, WIDTH = (0.13, -0.06), 1.3


def coordinates(shape, step):
    return np.meshgrid(*((np.arange(n) - (n - 1) / 2) * step for n in shape[::-1]))


def brightness(x, y):
    values = mock_lens.SOURCE_MODEL.surface_brightness(
        x.ravel() - 0.1, y.ravel() + 0.1, mock_lens.SOURCE
    )
    return values.reshape(x.shape) * SCALE**2


def binned(image, factor):
    return image.reshape(len(image) // factor, factor, -1, factor).mean((1, 3))


def lensed(shape, psf, supersampling, satellites):
    p = MACRO
    e1, e2 = param_util.phi_q2_ellipticity(p["phi"], p["q"])
    gamma1, gamma2 = param_util.shear_polar2cartesian(p["phi_ext"], p["gamma_ext"])
    law = {"theta_E": p["einstein_radius"], "gamma": 1 + p["t"], "e1": e1, "e2": e2}
    mass = [
        law | {"center_x": p["x0"], "center_y": p["y0"]},
        {"gamma1": gamma1, "gamma2": gamma2, "ra_0": p["x0"], "dec_0": p["y0"]},
        *({"center_x": x, "center_y": y, "theta_E": radius} for x, y, radius in satellites),
    ]
    rays = 5 if supersampling == 1 else 1  # in a cell of the PSF, as COOLEST has them
    cells = (np.array(shape) * supersampling + psf.shape - 1) * rays
    lens = LensModel(["EPL", "SHEAR"] + ["SIS"] * len(satellites))
    sky = brightness(*lens.ray_shooting(*coordinates(cells, SCALE / supersampling / rays), mass))
    return binned(fftconvolve(binned(sky, rays), psf, "valid"), supersampling)


def mock(shape=(52, 52), psf_shape=(9, 9), supersampling=1, satellites=()):
    """Arcs of S/N 240 or so."""
    x, y = coordinates(psf_shape, SCALE / supersampling)
    psf = np.exp(-(x**2 / 0.008 + y**2 / 0.012 + x * y / 0.015))
    psf += 0.25 * np.exp(-((x - 0.12) ** 2 + (y + 0.06) ** 2) / 0.01)
    psf /= psf.sum()
    arcs = lensed(shape, psf, supersampling, satellites)
    x, y = coordinates(shape, SCALE)
    radius = np.hypot(x - MACRO["x0"], y - MACRO["y0"])
    light = 3 * np.exp(-3 * radius) + 0.02
    sigma = 0.02 * np.sqrt(1 + arcs + light)
    image = arcs + light + sigma * np.random.default_rng(0).standard_normal(shape)
    usable = np.hypot(x - 1, y) > 0.15
    u, v = coordinates((200, 200), WIDTH / 200)
    return CoolestModel(
        name="mock",
        image=np.where(usable, image, np.nan),
        sigma=np.where(usable, sigma, 0),
        usable=usable,
        fitted=(radius > 0.4) & (radius < 1.5),
        pixel_scale=SCALE,
        psf=psf,
        supersampling=supersampling,
        redshifts=(0.3, 1.2),
        cosmology="Planck18",
        macro=MACRO | {"a_3": 0.0, "phi_3": 0.2},
        errors={"t": 0.04, "phi": 0.01, "q": np.inf},
        satellites=satellites,
        source=brightness(u + CENTRE[0], v + CENTRE[1]),
        source_width=WIDTH,
        source_centre=CENTRE,
        arcs=arcs,
        lens_light=light,
    )


def loaded(model, folder):
    write_coolest(folder / "lens.tar.gz", model)
    with tarfile.open(folder / "lens.tar.gz") as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return get_coolest_object(str(folder / "model"), check_external_files=True)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"satellites": [SATELLITE]},
        {"psf_shape": (10, 10), "shape": (51, 51), "satellites": [SATELLITE]},
        {"psf_shape": (8, 11)},
        {"psf_shape": (27, 27), "supersampling": 3},
        {"psf_shape": (20, 20), "supersampling": 2},
        {"shape": (48, 53)},
        {"shape": (26, 26)},  # whose edges cut the ring
    ],
    ids=str,
)
def test_coolest_renders_the_file_to_its_stated_chi2(tmp_path, settings):
    model = mock(**settings)
    file = loaded(model, tmp_path)
    render = file.meta["render"]
    lens = ComposableLensModel(
        file,
        str(tmp_path),
        kwargs_selection_source={"entity_selection": render["source_entities"]},
        kwargs_selection_lens_mass={"entity_selection": render["mass_entities"]},
    )
    mask = file.likelihoods[0].get_mask_pixels()
    residuals, _ = lens.model_residuals(mask, supersampling=render["supersampling"])
    counted = model.fitted & model.usable
    ours = (model.image - model.lens_light - model.arcs)[counted] / model.sigma[counted]
    assert mask.sum() == file.meta["fitted_pixels"] == len(ours)
    assert ((residuals[mask == 1] - ours) ** 2).sum() < 0.5
    assert (residuals**2).sum() == pytest.approx(file.meta["chi2"], abs=2)


@pytest.mark.parametrize("satellites", [[], [SATELLITE, (1.0, 1.0, 0.0)]], ids=len)
@pytest.mark.parametrize("settings", [{}, {"shape": (48, 53), "psf_shape": (10, 10)}], ids=str)
def test_our_reader_gives_back_the_lens(tmp_path, settings, satellites):
    model = mock(**settings, satellites=satellites)
    dx, dy = loaded(model, tmp_path).meta["offset_xy"]
    assert bool(dx or dy) == bool(settings)
    read = read_coolest(tmp_path / "lens.tar.gz")
    moved = {"x0": MACRO["x0"] + dx, "y0": MACRO["y0"] + dy, "phi": MACRO["phi"] - np.pi}
    assert read.macro == pytest.approx(MACRO | moved)
    assert (read.redshifts, read.pixel_scale, read.has_lens_light) == ((0.3, 1.2), SCALE, False)
    counted = model.fitted & model.usable
    np.testing.assert_array_equal(read.image[read.usable], model.subtracted[counted])
    np.testing.assert_array_equal(read.sigma[read.usable], model.sigma[counted])
    source = read.source
    lens = macro_model(read.macro, Macro(), map(dict, read.satellites))
    pixels = PixelGrid(SCALE, 5, torch.tensor(read.usable))
    traced = TracedLens.trace(lens, pixels, Psf(read.psf, read.supersampling), None)
    grid = SourceGrid(len(source.brightness), source.width, source.centre)
    noise = PixelNoise(pixels, torch.tensor(read.sigma[read.usable]), white())
    arcs = Scene(traced, grid, source.brightness, 4.0, noise).whole_image()
    difference = (np.asarray(arcs)[read.usable] - model.arcs[counted]) / model.sigma[counted]
    assert (difference**2).sum() < 0.5


def test_what_the_standard_cannot_hold_is_kept_beside_it(tmp_path):
    model = replace(mock(), correlation=np.outer([0.2, 0.6, 0.2], [0.1, 0.8, 0.1]))
    file = loaded(replace(model, metadata={"whitened_chi2": 7.0}), tmp_path)
    restored = file.observation.pixels.get_pixels() + fits.getdata(tmp_path / "lens_light.fits")
    np.testing.assert_allclose(restored[model.usable], model.image[model.usable], atol=1e-14)
    np.testing.assert_array_equal(file.meta["noise_correlation"], model.correlation)
    assert file.meta["whitened_chi2"] == 7
    notes = " ".join(file.meta["notes"])
    assert "are subtracted" in notes and "covariance" in notes


def test_errors_become_percentiles_in_the_standards_units(tmp_path):
    file = loaded(mock(), tmp_path)
    law = file.lensing_entities[0].mass_model[0].parameters
    assert law["gamma"].posterior_stats.percentile_84th == pytest.approx(2.12)
    assert law["phi"].posterior_stats.percentile_16th == pytest.approx(np.degrees(2.09) - 90)
    assert law["q"].posterior_stats.median is law["theta_E"].posterior_stats.median is None
    assert pytest.approx(67.66) == file.cosmology.H0


def test_the_same_model_gives_the_same_bytes(tmp_path, monkeypatch):
    model = replace(mock(), lens_light=None)
    write_coolest(tmp_path / "a.tar.gz", model)
    monkeypatch.setattr(time, "time", lambda: 1e9)
    write_coolest(tmp_path / "b.tar.gz", model)
    assert (tmp_path / "a.tar.gz").read_bytes() == (tmp_path / "b.tar.gz").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"macro": MACRO | {"a_4": 0.01, "phi_4": 0.0}}, "no multipoles, and the model has a_4"),
        ({"fitted": np.zeros((52, 52), dtype=bool)}, "no finite χ²"),
        ({"arcs": np.full((52, 52), np.nan)}, "no finite χ²"),
    ],
)
def test_a_model_that_cannot_be_held_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        write_coolest(tmp_path / "lens.tar.gz", replace(mock(), **change))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("known", [None, 0.3])
def test_unknown_redshifts_are_written_as_null(tmp_path, known):
    file = loaded(replace(mock(), redshifts=(known, None)), tmp_path)
    assert [entity.redshift for entity in file.lensing_entities] == [known, known, None]
