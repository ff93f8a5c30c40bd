"""Variants of a run, through the workflow's stages but in this process."""

import re

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from ringfisher import Case, load_config, open_store
from ringfisher.errors import ConvergenceError, InputError, StorageError
from ringfisher.fisher.solvers import choice
from ringfisher.io.storage.tables import read_table
from ringfisher.pipeline import stored_case, wildcards
from ringfisher.pipeline.folder import tidy
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from tests.in_process import run_in_process, run_job
from tests.pipeline.samples import FIGURES, STORES, TABLES, galaxy_png, tiny

pytestmark = pytest.mark.xdist_group("stages")

ONE_CASE = {
    "lenses": {"quad": {"q": 0.7, "x0": 0.3}},
    "annulus": {"m_max": 4, "n_max": 2},
    "source": {"resolutions": 12},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that the case is linearised once."""
    return tmp_path_factory.mktemp("stages")


def store(folder, name, **changes):
    run_in_process(tiny(folder, **ONE_CASE | changes), [f"{name}.zarr"])
    return open_store(folder / "results" / f"{name}.zarr")


@pytest.fixture(scope="module")
def direct(folder):
    return store(folder, "transfer", solver={"method": "direct", "chunks": 1})


def test_seven_chunks_equal_one(folder, direct):
    seven = store(folder, "transfer", solver={"method": "direct", "chunks": 7})
    assert len(list(folder.glob("results/chunks/quad/n12/s0.1/transfer-*of7*"))) == 7
    assert np.ptp(direct.transfer.values) > 0.1
    xr.testing.assert_allclose(seven, direct, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("products", ["autodiff", "sparse"])
def test_conjugate_gradients_equal_the_factorisation(folder, direct, products):
    solver = {"method": "cg", "products": products, "tolerance": 1e-10, "chunks": 1}
    found = store(folder, "transfer", solver=solver)
    xr.testing.assert_allclose(found.transfer, direct.transfer, rtol=0, atol=1e-7)
    xr.testing.assert_allclose(found.residual_fraction, direct.residual_fraction, rtol=0, atol=1e-7)
    assert (found.iterations > 1).all()
    assert ((found.solver_residual > 0) & (found.solver_residual <= 1e-10)).all()
    assert (direct.iterations == 0).all()


def test_conjugate_gradients_that_stop_short_give_advice_and_no_chunk(folder):
    solver = {"method": "cg", "products": "sparse", "max_iterations": 1, "chunks": 3}
    with pytest.raises(ConvergenceError, match=r"after 1 iteration.*solver\.max_iterations"):
        store(folder, "transfer", solver=solver)
    assert not list(folder.glob("results/chunks/quad/n12/s0.1/transfer-*of3*"))


def test_each_case_lands_under_its_own_labels(folder):
    changes = {
        "lenses": ONE_CASE["lenses"] | {"arcs": {"x0": 0.2}},
        "prior": {"strengths": [3, 0.1]},
        "solver": {"method": "direct", "chunks": 1},
    }
    found = store(folder, "transfer", **changes).transfer.sel(resolution=12)
    for lens in changes["lenses"]:
        expected = Case(tiny(folder, **ONE_CASE | changes), lens=lens).transfer().transfer
        for strength in (0.1, 3):
            np.testing.assert_allclose(
                found.sel(lens=lens, strength=strength), expected.sel(strength=strength), atol=1e-10
            )


def test_populations_do_not_depend_on_chunking(folder, monkeypatch):
    populations = {"realizations": 5, "models": {"cdm": {"mass_min": 1e8}}}
    whole = store(folder, "populations", populations=populations)
    monkeypatch.setattr(wildcards, "REALIZATIONS_PER_JOB", 4)
    split = store(folder, "populations", populations=populations)
    assert len(list(folder.glob("results/chunks/_shared/population-*"))) == 2
    assert len(np.unique(whole.coefficients[0, :, 0])) == 5
    xr.testing.assert_equal(split, whole)


@pytest.mark.parametrize("problem", ["is missing", "is truncated", "belongs to another job"])
def test_gathering_refuses_a_bad_chunk_and_the_next_run_mends_it(folder, direct, problem):
    config = tiny(folder, **ONE_CASE, solver={"method": "direct", "chunks": 2})
    gather = run_in_process(config, ["transfer"]).of("gather_transfer", {})
    first, second = (config.output / job.outputs[0] for job in gather.inputs["chunks"])
    second.write_bytes(first.read_bytes()[: 900 if problem == "is truncated" else None])
    if problem == "is missing":
        second.unlink()
    with pytest.raises(StorageError, match=f"{second.name} {problem}"):
        run_job(gather)
    run_in_process(config, ["transfer.zarr"])
    xr.testing.assert_allclose(open_store(config.output / "transfer.zarr"), direct, atol=1e-10)


def test_a_file_edited_during_a_run_is_not_used(tmp_path):
    run = Run.check(tiny(tmp_path))
    (tmp_path / "galaxy.png").write_bytes(galaxy_png(seed=1))
    job = jobs_of(run).of("picture", {"pixels": "given"})
    with pytest.raises(InputError, match=r"galaxy\.png has changed since the run started"):
        run_job(job)


def test_the_smallest_configuration_yields_every_output(tmp_path):
    config = tiny(
        tmp_path,
        lenses={"ring": {}},
        annulus={"m_max": 0, "n_max": 1},
        source={"resolutions": 2},
        macro={"multipoles": []},
        populations={"realizations": 1, "models": {"none": {"mean_convergence": 1e-15}}},
        figures={"formats": "png", "dpi": 30},
    )
    run_in_process(config)
    stores = {name: open_store(config.output / f"{name}.zarr") for name in STORES}
    assert stores["transfer"].transfer.shape == (1, 1, 1, 1)
    assert 0 <= stores["transfer"].transfer.item() <= 1
    assert stores["populations"]["count"].item() == stores["populations"].power.item() == 0
    for name in TABLES:
        assert len(read_table(config.output / f"tables/{name}.csv")) == 1, name
    assert {path.stem for path in config.output.glob("figures/*.png")} == FIGURES


def test_only_the_first_chunk_of_conjugate_gradients_factorises(folder, direct, monkeypatch):
    made, cholesky = [], choice.Cholesky
    monkeypatch.setattr(choice, "Cholesky", lambda *given: made.append(1) or cholesky(*given))
    found = store(folder, "transfer", solver={"method": "cg", "products": "sparse", "chunks": 4})
    assert len(made) == 1
    xr.testing.assert_allclose(found.effective_parameters, direct.effective_parameters)


def test_a_large_coupling_is_cleared_away_and_computed_again_for_a_new_strength(
    tmp_path, direct, monkeypatch
):
    monkeypatch.setattr(stored_case, "KEPT_COUPLING_BYTES", 0)
    store(tmp_path, "transfer", prior={"strengths": 5})
    assert list(tmp_path.rglob("coupling-fgl.zarr.zip"))
    tidy(tmp_path / "results")
    assert not list(tmp_path.rglob("coupling-*"))
    xr.testing.assert_allclose(store(tmp_path, "transfer"), direct, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "split"),
    [
        ({}, False),
        ({"solver": {"method": "cg"}}, True),
        ({"annulus": {"m_max": 2000, "n_max": 60}}, True),
    ],
)
def test_only_a_long_case_is_split(tmp_path, settings, split):
    config = load_config(
        output=tmp_path, lenses={"one": {}}, source={"resolutions": 2048}, **settings
    )
    chunks = jobs_of(Run.check(config)).of("gather_transfer", {}).inputs["chunks"]
    assert (int(chunks[0].wildcards["chunks"]) > 1) == split


@pytest.mark.slow
def test_a_figure_of_many_lenses_shows_the_first_and_each_has_its_own(tmp_path):
    names = [f"lens {index}" for index in range(8)]
    changes = {
        "lenses": {name: {"x0": 0.2} for name in names},
        "figures": {"formats": "png", "dpi": 30},
    }
    last = f"figures/degree/{list(wildcards.slugs(names))[-1]}.png"
    run_in_process(tiny(tmp_path, **ONE_CASE | changes), ["figures/degree.png", last])
    with (
        Image.open(tmp_path / "results/figures/degree.png") as six,
        Image.open(tmp_path / "results" / last) as one,
    ):
        assert one.height < 4 * 30 and 6 * 2 * 30 < six.height < 7 * 2 * 30


def test_names_and_strengths_that_would_meet_in_a_path_are_kept_apart():
    names = ["quad", "J0946+1006", "Ring", "ring", "a/b", "a b", "..", "_shared", "é"]
    labels = wildcards.slugs(names)
    assert list(labels.values()) == names and list(labels)[:2] == names[:2]
    assert len({label.lower() for label in labels}) == len(names)
    assert all(re.fullmatch(wildcards.SAFE, label) for label in labels)
    strengths = [1.0, 1e6, 0.01, 1 / 3, 0.1234567, 0.1234568]
    assert list(wildcards.strength_labels(strengths)) == [
        *("1", "1e+06", "0.01", "0.333333", "0.1234567", "0.1234568")
    ]
