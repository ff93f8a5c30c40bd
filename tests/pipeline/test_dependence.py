"""A change asks for new chunks of exactly the stages that depend on it."""

import hashlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from pydantic import BaseModel

from ringfisher.io.readers.config import merge
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.haloes import PopulationModel
from ringfisher.locations import PACKAGE
from ringfisher.pipeline.code import Code
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from tests.pipeline.samples import FIGURES, galaxy_png, tiny

EVERY_STAGE = {
    "prior": {"compare": "matern", "strengths": [0.1, 1]},
    "subhalos": {"masses": [1e8, 1e9]},
    "forecast": {"significance": 3},
    "populations": {"models": {"cdm": {}}},
}
SUBHALOS = {"subhalos", "detections"}
FIDUCIAL_SOLVE = SUBHALOS | {"sensitivity", "forecast"}
SOLVE = FIDUCIAL_SOLVE | {"transfer"}
RESPONSE = SOLVE | {"response", "maps", "comparison", "linearity", "signal"}
RAYS, PICTURE = RESPONSE | {"rays"}, RESPONSE | {"picture"}
BASIS = {"basis", "transfer", "population", "maps", "sensitivity", "comparison", "forecast"}
HALOES = {"population", "sensitivity", "detections", "signal", "forecast"}
NOTHING = set()

# Each key, a new value, and the stages that then have work to do.
CHANGES = {
    "output": ("elsewhere", NOTHING),
    "seed": (1, HALOES),
    "device": ("auto", NOTHING),
    "cosmology": ("WMAP9", RESPONSE | HALOES),
    "redshifts.lens": (0.4, HALOES | SUBHALOS),
    "redshifts.source": (2, RESPONSE | HALOES),
    "detector.pixel_scale": (0.16, RAYS | HALOES),
    "detector.pixels": (32, RAYS | HALOES),
    "detector.subsamples": (3, RAYS),
    "detector.kernel_truncation": (4, RESPONSE),
    "detector.psf": ({"fwhm": 0.2}, RAYS),
    "detector.noise": ({"sigma": 0.1}, RESPONSE),
    "detector.bands": ({"a": {"noise": {"sigma": 0.1}}}, RAYS),
    "annulus.r_in": (0.9, RAYS | BASIS),
    "annulus.r_out": (2.1, RAYS | BASIS),
    "annulus.m_max": (5, BASIS),
    "annulus.n_max": (2, BASIS),
    "source.image": ("builtin", PICTURE),
    "source.sha256": (hashlib.sha256(galaxy_png()).hexdigest(), PICTURE),
    "source.crop": (False, PICTURE),
    "source.sky": (0, PICTURE),
    "source.clip": (False, PICTURE),
    "source.taper": (0, PICTURE),
    "source.fov_kpc": (5, RESPONSE),
    "source.resolutions": ([8, 16, 32], {"response", "transfer"}),
    "macro.parametrization": ("polar", RAYS),
    "macro.multipoles": ([3], RAYS),
    "macro.parts": ("dipole", RAYS),
    "macro.multipole_prior": (0.02, NOTHING),
    "macro.slope_prior": (0.1, NOTHING),
    "lenses": ({"quad": {"q": 0.7, "x0": 0.3}, "arcs": {"x0": 0.25}}, RAYS),
    "prior.kind": ("tikhonov", RESPONSE - {"comparison"}),
    "prior.strengths": ([0.01, 0.1, 1], {"transfer"}),
    "prior.length": (0.2, {"response", "comparison"}),
    "prior.smoothness": (2.5, {"response", "comparison"}),
    "prior.compare": (["matern", "fgl"], {"comparison"}),
    "prior.observed": ("configured", NOTHING),
    "solver.method": ("cg", {"transfer"}),
    "solver.chunks": (3, {"transfer"}),
    "solver.memory_gb": (2, SOLVE),
    "solver.tolerance": (1e-6, SOLVE),
    "solver.max_iterations": (100, SOLVE),
    "solver.products": ("sparse", NOTHING),
    "solver.probes": (4, NOTHING),
    "haloes.relations": ("colossus", HALOES | SUBHALOS),
    "haloes.scatter": (0.1, HALOES | SUBHALOS),
    "haloes.subhaloes": ("moline", HALOES | SUBHALOS),
    "haloes.subhalo_distance": (0.1, HALOES | SUBHALOS),
    "sweep": (True, NOTHING),
    "populations.realizations": (5, HALOES - {"detections"}),
    "populations.window": ([2, 9], NOTHING),
    "populations.models": ({"cdm": {}, "wdm": {"half_mode_mass": 1e8}}, HALOES - {"sensitivity"}),
    **{
        f"populations.models.cdm.{name}": (1.1 * value or 1e8, HALOES)
        for name, value in PopulationModel()
        if name not in ("catalogue", "line_of_sight")
    },
    "populations.models.cdm.line_of_sight": (1, HALOES | SUBHALOS),
    "subhalos.redshifts": ([0.3], SUBHALOS),
    "subhalos.masses": ([1e8], SUBHALOS),
    "subhalos.threshold": (9, {"detections"}),
    "subhalos.count_to": (1e10, {"detections"}),
    "subhalos.truncation": (5, SUBHALOS),
    "subhalos.pixels": (8, SUBHALOS),
    "subhalos.pixel_scale": (0.3, SUBHALOS),
    "forecast.significance": (2, {"forecast"}),
    "forecast.bands": (3, {"forecast"}),
    "fiducial": ({"strength": 0.1}, FIDUCIAL_SOLVE),
    "fiducial.resolution": (16, RESPONSE - {"transfer"}),
    "fiducial.lens": ("quad", {"response", "comparison"}),
    "figures.formats": ("svg", NOTHING),
    "figures.dpi": (90, NOTHING),
}


EVERY_FIGURE = FIGURES | {"prior_comparison", "subhalo_sensitivity", "population_forecast"}


def planned(folder, key=None, value=None):
    changes = value if key else {}
    for part in reversed(key.split(".") if key else []):
        changes = {part: changes}
    return jobs_of(Run.check(tiny(folder, **merge(EVERY_STAGE, changes))))


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("unchanged"))


@pytest.fixture
def plan(tmp_path, unchanged):
    return lambda key=None, value=None: planned(tmp_path, key, value) if key else unchanged


def new_jobs(before, after):
    """A file is kept if it records its job's key. test_run.py shows that Snakemake does just so."""
    known = {(*job.outputs, job.key) for job in before.wanted()}
    return [job for job in after.wanted() if (*job.outputs, job.key) not in known]


def new_stages(before, after):
    return {job.stage for job in new_jobs(before, after)} - {"gather", "table", "figure"}


def test_the_table_covers_every_key():
    for name, section in Config():
        if name in (
            "sample",
            "search",
            "completeness",
            "posterior",
            "limits",
            "survey",
        ):  # tested apart
            continue
        keys = [f"{name}.{key}" for key, _ in section] if isinstance(section, BaseModel) else [name]
        assert set(keys) <= {*CHANGES, "detector.visibilities"}


def test_each_file_of_an_array_counts(tmp_path):
    def with_noise(sigma):
        uv = np.random.default_rng(0).uniform(-1e5, 1e5, (50, 2))
        for name, pairs in (
            ("data", 0 * uv),
            ("uv_wavelengths", uv),
            ("noise_map", sigma + 0 * uv),
        ):
            fits.writeto(tmp_path / f"{name}.fits", pairs, overwrite=True)
        array = {"file": tmp_path / "data.fits", "source_flux": 1}
        return planned(tmp_path, "detector.visibilities", array)

    assert new_stages(with_noise(1), with_noise(2)) == RAYS


@pytest.mark.parametrize("key", CHANGES)
def test_a_setting_reruns_what_depends_on_it(plan, key):
    value, stages = CHANGES[key]
    assert new_stages(plan(), plan(key, value)) == stages


@pytest.mark.parametrize(
    ("key", "products"),
    [
        ("output", set()),
        ("device", set()),
        ("figures.dpi", EVERY_FIGURE),
        ("figures.formats", EVERY_FIGURE),
        ("forecast.bands", {"forecast", "lenses_needed", "band_powers", "population_forecast"}),
    ],
)
def test_some_settings_remake_few_products(plan, key, products):
    jobs = new_jobs(plan(), plan(key, CHANGES[key][0]))
    assert {
        Path(job.outputs[0]).parts[job.stage != "gather"].split(".")[0]
        for job in jobs
        if job.stage in ("gather", "table", "figure")
    } == products


@pytest.mark.parametrize(
    ("key", "value", "new_cases"),
    [
        ("prior.strengths", [0.1, 1, 10], 4),
        ("source.resolutions", [16, 32, 64], 4),
        ("lenses", {"ring": {}, "quad": {"q": 0.7, "x0": 0.3}, "arcs": {"x0": 0.2}}, 4),
        ("prior.strengths", [1, 0.1], 0),
        ("source.resolutions", 32, 0),
    ],
)
def test_a_longer_list_keeps_finished_cases(plan, key, value, new_cases):
    stages = [job.stage for job in new_jobs(plan(), plan(key, value))]
    assert stages.count("transfer") == 2 * new_cases
    assert not {"basis", "picture", "population"} & set(stages)


def test_the_order_of_a_lenss_keys_is_no_change(plan):
    one = plan("lenses", {"a": {"q": 0.9, "a_3": 0.01, "a_4": 0.02}})
    assert not new_jobs(one, plan("lenses", {"a": {"a_4": 0.02, "a_3": 0.01, "q": 0.9}}))


def test_a_picture_counts_by_its_contents(plan, tmp_path):
    before, file = planned(tmp_path), tmp_path / "galaxy.png"
    os.utime(file, (1, 1))
    assert not new_jobs(before, planned(tmp_path))
    moved = file.rename(tmp_path / "moved.png")
    assert not new_jobs(before, plan("source.image", moved))
    moved.write_bytes(galaxy_png(seed=1))
    assert new_stages(before, plan("source.image", moved)) == PICTURE


def test_a_catalogue_counts_by_its_contents(plan, tmp_path):
    def with_halo(name, mass):
        (tmp_path / name).write_text(f"x,y,mass\n1.5,0,{mass}\n")
        return plan("populations.models.cdm.catalogue", tmp_path / name)

    before = with_halo("a.csv", 1e8)
    assert not new_jobs(before, with_halo("b.csv", 1e8))
    assert new_stages(before, with_halo("a.csv", 2e8)) == HALOES


def test_another_lens_leaves_the_other_lenses_own_figures(plan):
    lenses = {name: {} for name in "abcdefg"}
    added = new_jobs(plan("lenses", lenses), plan("lenses", {"new": {}} | lenses))
    assert {job.outputs[0] for job in added if job.rule == "lens_figure"} == {
        f"figures/{name}/new.png" for name in ("pixel_sensitivity", "degree", "subhalo_sensitivity")
    }


EVERY = RAYS | PICTURE | BASIS
STATEMENT, COMMENT = "\nCHANGED = 1\n", '\n# A comment.\n"""And a string."""\n'
# A file of the package, what is added to it, and the stages that then have work to do.
EDITS = [
    ("analysis/binning.py", COMMENT, NOTHING),
    ("fisher/projector.py", COMMENT, NOTHING),
    ("pipeline/stages/new.py", "def unused() -> None: ...", NOTHING),
    ("pipeline/stages/marginalization.py", "import os\ndef unused() -> None: os.sync()", NOTHING),
    ("pipeline/costs.py", STATEMENT, NOTHING),
    ("cli.py", STATEMENT, NOTHING),
    ("analysis/binning.py", STATEMENT, {"forecast"}),
    ("analysis/prior_comparison.py", STATEMENT, {"comparison"}),
    ("pipeline/stages/marginalization.py", "def transfer() -> None: ...", {"transfer"}),
    ("pipeline/stages/source.py", "print()", PICTURE),
    ("fisher/solvers/cholesky.py", STATEMENT, RESPONSE),
    ("model/light/builtin.py", STATEMENT, PICTURE),  # imported within a function
    ("model/basis/radial.py", STATEMENT, RESPONSE | BASIS | {"rays"}),
    ("io/storage/chunks.py", STATEMENT, EVERY),
]


def edited(unchanged, tmp_path, file, text):
    package = shutil.copytree(PACKAGE, tmp_path / "ringfisher", ignore=lambda *_: ["__pycache__"])
    with (package / file).open("a") as source:
        source.write(text)
    return jobs_of(unchanged.run.model_copy(update={"code": Code.now(package=package)}))


@pytest.mark.parametrize(("file", "text", "stages"), EDITS)
def test_an_edit_reruns_the_stages_that_import_it(unchanged, tmp_path, file, text, stages):
    assert new_stages(unchanged, edited(unchanged, tmp_path, file, text)) == stages


def test_new_drawing_code_remakes_only_figures(unchanged, tmp_path):
    redrawn = new_jobs(unchanged, edited(unchanged, tmp_path, "report/figures/snr.py", STATEMENT))
    assert {job.stage for job in redrawn} == {"figure"}
