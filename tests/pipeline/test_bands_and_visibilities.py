"""Every stage, for several bands and for visibilities: observed, and simulated."""

import numpy as np
import pytest
from astropy.io import fits

import ringfisher
from benchmarks import interferometer
from benchmarks.bands import pair, write_bands
from benchmarks.random_lenses import RandomLens
from ringfisher.io.storage.tables import read_table
from ringfisher.pipeline.summary import config_yaml
from tests.in_process import run_in_process

LENS = RandomLens.draw(2, pixels=48, pixel_scale=0.1)
SMALL = {
    "device": "cpu",
    "annulus": {"m_max": 3, "n_max": 2},
    "macro": {"multipoles": [4]},
    "source": {"resolutions": 24},
    "prior": {"strengths": "evidence"},
    "populations": {"realizations": 2, "models": {"cdm": {"mass_min": 3e8}}},
    "subhalos": {"masses": [1e9, 1e11], "pixels": 12},
    "figures": {"formats": "png", "dpi": 40},
}


def detector(kind, folder, sigma=0.01):
    if kind == "bands":
        wide = {"pixel_scale": 0.18, "pixels": 30, "psf": {"fwhm": 0.35}}
        own = {"psf": {"fwhm": 0.25}, "noise": {"sigma": sigma}, "bands": {"a": {}, "$b$": wide}}
    else:
        np.savez(folder / "array.npz", **interferometer.observed(LENS, 1000, 3e5))
        own = {"visibilities": {"file": folder / "array.npz", "source_flux": 0.01, "rms": 1e-5}}
    return {"pixel_scale": 0.14, "pixels": 40, "subsamples": 2} | own


@pytest.mark.parametrize("kind", ["bands", "array"])
def test_the_workflow_gives_the_library_s_transfer_function(tmp_path, kind):
    settings = {"detector": detector(kind, tmp_path), "lenses": {"arcs": {"x0": 0.2}}}
    config = ringfisher.load_config(output=tmp_path / "out", **SMALL | settings)
    run_in_process(config, ["tables/lenses.csv", "populations.zarr"])
    stored = ringfisher.open_store(config.output / "transfer.zarr", "arcs")
    np.testing.assert_allclose(
        stored.transfer[0], ringfisher.Case(config).transfer().transfer, rtol=1e-5
    )
    maps = ringfisher.open_store(config.output / "maps.zarr", "arcs")
    power = ringfisher.open_store(config.output / "populations.zarr").power[0]
    assert maps.sensitivity_before.sum() == pytest.approx(float((power * stored.fisher[0]).sum()))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bands", "array"])
@pytest.mark.long
def test_a_simulated_lens_s_halo_is_found(tmp_path, kind):
    """The source is smooth: behind a knotty one, its prior pulls a halo along the arc.

    The bands are deep enough for 0.15″ to be several times the error of the halo's place.
    """
    y, x = np.indices((96, 96)) - 47.5
    fits.writeto(tmp_path / "disc.fits", np.exp(-np.hypot(np.hypot(x, 1.4 * y), 6) / 12))
    halo = {"x": 1.55, "y": 0.5, "mass": 3e10, "concentration": 40}
    settings = {"detector": detector(kind, tmp_path, sigma=0.005)}
    settings |= {"lenses": {"arcs": {"x0": 0.2, "q": 0.8}}}
    settings |= {"source": {"resolutions": 96, "image": tmp_path / "disc.fits"}, "sweep": False}
    settings |= {"search": {"inject": [halo], "free_redshift": False, "profiles": "nfw"}}
    config = ringfisher.load_config(output=tmp_path / "out", **SMALL | settings)
    run_in_process(config)
    best = read_table(config.output / "tables/candidates.csv").iloc[0]
    assert best.detected and np.hypot(best.x - 1.55, best.y - 0.5) < 0.15


@pytest.mark.slow
def test_observed_bands_and_visibilities_go_from_their_files_to_a_limit(tmp_path):
    np.savez(tmp_path / "uv.npz", **interferometer.observed(LENS, 2000, 4.8e5))
    small = {"reconstruction": {"resolution": 22}, "annulus": {"m_max": 3, "n_max": 2}}
    lenses = {
        "two": write_bands(pair(LENS), tmp_path) | small,
        "one": LENS.write(tmp_path / "one") | small,
        "radio": interferometer.entry(LENS, tmp_path / "uv.npz") | small,
    }
    settings = {"lenses": lenses, "limits": {}, "sweep": True, "forecast": {"significance": 3}}
    config = ringfisher.load_config(output=tmp_path / "out", **SMALL | settings)
    run_in_process(config)
    tables = config.output / "tables"
    assert (read_table(tables / "limits_by_lens.csv").status == "ok").all()
    assert read_table(tables / "fit_bands.csv", "two").band.tolist() == ["blue", "red"]
    assert set(read_table(tables / "candidate_bands.csv", "two").band) == {"blue", "red"}
    assert read_table(tables / "lenses.csv").mean_transfer.between(0.01, 1).all()
    one, two = (ringfisher.open_store(config.output / "subhalos.zarr", n) for n in ("one", "two"))
    assert 1.2 < (two.delta_chi2 / one.delta_chi2).median() < 6


@pytest.mark.parametrize("kind", ["bands", "array"])
def test_the_resolved_settings_can_be_run_again(tmp_path, kind):
    redshifts = {"redshifts": {"lens": 0.5, "source": 2}}
    lenses = {
        "each": write_bands(pair(LENS), tmp_path),
        "together": {"bands": {"file": "a.fits", "use": ["VIS", "Y"], "mask": "m.fits"}}
        | redshifts,
        "radio": {"visibilities": {"file": "a.ms", "channels": [2, 9], "primary_beam": "none"}}
        | redshifts,
    }
    config = ringfisher.load_config(lenses=lenses, detector=detector(kind, tmp_path))
    (tmp_path / "resolved.yaml").write_text(config_yaml(config), encoding="utf-8")
    assert ringfisher.load_config(tmp_path / "resolved.yaml").model_dump() == config.model_dump()
