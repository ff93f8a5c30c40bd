"""Every stage and `Case` on a GPU: a simulated one always, and a real one where there is one."""

import json
import os
import threading
from contextlib import ExitStack, nullcontext

import caustics
import numpy as np
import pytest
import torch
import xarray as xr

import ringfisher
from benchmarks import mock_lens
from ringfisher.case import _solved_basis
from ringfisher.cli import main
from ringfisher.fisher.solvers import source_cg
from ringfisher.io.readers.config import merge
from ringfisher.model import device
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.pipeline.gpus import gpu_turn
from ringfisher.pipeline.status import Results
from ringfisher.pipeline.summary import summary
from tests.in_process import run_in_process
from tests.pipeline.samples import tiny
from tests.pipeline.test_limits import SURVEY
from tests.simulated_gpu import SimulatedGpu
from tests.small_lens import galaxy, on_grid
from tests.without_mkl import WithoutMkl

DETECTOR = {"pixel_scale": 0.3, "pixels": 14, "subsamples": 1}
SMALL = {"detector": DETECTOR, "annulus": {"m_max": 2, "n_max": 1}, "macro": {"multipoles": []}}
EVERY_STAGE = SMALL | {
    "detector": DETECTOR | {"psf": {"fwhm": 0.45}, "noise": {"sigma": 1e-3, "correlation": 0.2}},
    "source": {"resolutions": 8},
    "prior": {
        "kind": "gradient",
        "strengths": "evidence",
        "compare": ["fgl", "matern"],
        "observed": "fit",
    },
    "solver": {"chunks": 1},
    "populations": {"realizations": 20, "models": {"cdm": {"mass_min": 3e8, "line_of_sight": 1}}},
    "subhalos": {"masses": [1e8, 1e10], "truncation": 5, "pixels": 4},
    "forecast": {"significance": 2, "bands": 2},
}
SOURCE = on_grid(galaxy, SourceGrid(12, 1.0)).numpy()
without_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")


def instrument(kind, folder, weight=1e8):
    if kind == "array":
        u, v = np.random.default_rng(0).uniform(-1e5, 1e5, (2, 500))
        np.savez(folder / "uv.npz", u=u, v=v, weight=weight)
        return DETECTOR | {"visibilities": {"file": folder / "uv.npz", "source_flux": 1e-3}}
    bands = {"a": {}, "b": {"pixel_scale": 0.33}} if kind == "bands" else None
    return DETECTOR | {"psf": {"fwhm": 0.45}, "noise": {"sigma": 3e-3}, "bands": bands}


@pytest.fixture(autouse=True)
def afresh(monkeypatch):
    monkeypatch.setattr(device, "_share", 1.0)
    yield
    _solved_basis.cache_clear()


def a_gpu():
    return nullcontext() if torch.cuda.is_available() else SimulatedGpu()


def case(on="cuda", lens=None, **settings):
    config = ringfisher.load_config(device=on, **SMALL | settings)
    return ringfisher.Case(config, lens=lens, resolution=12, source=SOURCE)


@pytest.mark.slow
def test_every_stage_gives_one_result_on_a_gpu_and_on_a_cpu_without_mkl(tmp_path, monkeypatch):
    monkeypatch.setattr("ringfisher.model.accuracy.MOST_STEPS", 1)
    own = {"reconstruction": {"resolution": 12}, "annulus": {"m_max": 2, "n_max": 1}}
    for name, value in (("ENTRANTS", 1), ("SCAN_GENERATIONS", 0), ("INJECTIONS", 2)):
        monkeypatch.setattr(f"ringfisher.model.accuracy.{name}", value)
    mock = mock_lens.write_observation(tmp_path, 24, 0.18, 0.7, seed=0) | own
    for name, machine in (("cpu", WithoutMkl()), ("cuda", a_gpu())):
        settings = {"output": tmp_path / name, "device": name, "lenses": {"arcs": {}, "mock": mock}}
        with machine:
            jobs = run_in_process(tiny(tmp_path, **EVERY_STAGE | settings), ["gather", "coolest"])
    assert len({job.stage for job in jobs.wanted() if job.cost.heavy}) == 14
    stores = sorted(path.name for path in tmp_path.glob("cuda/*.zarr"))
    assert len(stores) == 7
    for name in stores:
        found, expected = (ringfisher.open_store(tmp_path / on / name) for on in ("cuda", "cpu"))
        assert [each[:6] for each in json.loads(found.devices)] == ["cuda ("]
        assert json.loads(expected.devices) == ["cpu"]
        for variable, values in expected.data_vars.items():
            scale = np.nanmax(abs(values.values), initial=0) if values.dtype.kind == "f" else 0
            # The search for the evidence's peak stops within 1e-5 in ln λ, wherever rounding leads.
            # A coverage counts 20,000 draws, of which that can carry a few over an interval's end.
            tolerance = 5 / 20_000 if variable.endswith("coverage") else 3e-5 * scale
            xr.testing.assert_allclose(found[variable], values, rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["image", *(pytest.param(kind, marks=pytest.mark.long) for kind in ("bands", "array"))]
)
def test_a_search_gives_one_result_on_a_gpu_and_on_a_cpu_without_mkl(tmp_path, monkeypatch, kind):
    """With one step to a refit, and no candidate doubted, so that every part runs."""
    for name, value in (
        ("model.accuracy.MOST_STEPS", 1),
        ("model.accuracy.ENTRANTS", 1),
        ("model.accuracy.SCAN_GENERATIONS", 0),
        ("model.accuracy.MOST_ADAPTATIONS", 1),
        ("model.accuracy.MOST_REFITS", 1),
        ("analysis.search.searching.threshold", lambda rate, places: 1e-3),
        ("analysis.search.candidate.Candidate.doubts", lambda self, _: [""] * (not self.examined)),
        ("model.accuracy.MOST_CLIMBS", 1),
        ("io.settings.lenses.Reconstruction.nodes", 10),
    ):
        monkeypatch.setattr(f"ringfisher.{name}", value)
    halo = {"x": 1.5, "y": 0.3, "mass": 1e11, "concentration": 30}
    settings = SMALL | {
        # Deeper visibilities need more than one step and ten nodes, or the fit loses the lens.
        "detector": instrument(kind, tmp_path, weight=1e6) | {"pixels": 18},
        "source": {"resolutions": 16, "fov_kpc": 15},
        "lenses": {"arcs": {"q": 0.8}},
        "search": {"inject": halo, "most_detections": 1, "scale_radii": 0.3, "profiles": "nfw"},
    }
    found = []
    for name, machine in (("cpu", WithoutMkl()), ("cuda", a_gpu())):
        config = tiny(tmp_path, output=tmp_path / name, device=name, **settings)
        with machine:
            run_in_process(config, ["search.zarr"])
        found.append(ringfisher.open_store(config.output / "search.zarr", "arcs"))
    assert found[0].candidate_control_psf[0].notnull()
    for name in ("significance", "convergence", "candidate_significance", "candidate_x"):
        scale = float(abs(found[0][name]).max())
        np.testing.assert_allclose(found[1][name], found[0][name], atol=1e-3 * scale)


@pytest.mark.slow
def test_a_limit_and_a_survey_give_one_result_on_a_gpu_and_a_cpu(tmp_path, monkeypatch):
    for name, value in (
        ("model.accuracy.MOST_STEPS", 1),
        ("model.accuracy.ENTRANTS", 1),
        ("model.accuracy.SCAN_GENERATIONS", 0),
        ("model.accuracy.INJECTIONS", 2),
        ("fit.quality.Quality.faults", lambda self: []),
        ("model.accuracy.MOST_ADAPTATIONS", 0),
        ("model.accuracy.MOST_REFITS", 1),
        ("analysis.search.searching.threshold", lambda rate, places: 1e3),
        ("model.accuracy.SURVEY_NODES", (1, 10, 10)),
    ):
        monkeypatch.setattr(f"ringfisher.{name}", value)
    mock = mock_lens.write_observation(tmp_path, 24, 0.18, 0.7, seed=0)
    bright = {"lenses": 1, "einstein_radius": [0.5, 0.5], "source_magnitude": [22, 22], "sizes": 9}
    settings = merge(
        SURVEY, {"survey": bright, "limits": {"bands": [1, 3], "false_alarms": [1, 1]}}
    )
    settings["lenses"] = {"mock": mock | {"reconstruction": {"resolution": 16}}}
    for name, machine in (("cpu", WithoutMkl()), ("cuda", a_gpu())):
        with machine:
            config = tiny(tmp_path, output=tmp_path / name, device=name, **settings)
            run_in_process(config, ["limits.zarr", "survey.zarr"])
    for store, name in (("limits", "sample_power_error"), ("survey", "expected_detections")):
        found, expected = (
            ringfisher.open_store(tmp_path / on / f"{store}.zarr")[name] for on in ("cuda", "cpu")
        )
        assert (expected > 0).all()
        np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"prior": {"kind": "tikhonov"}, "solver": {"memory_gb": 1e-7, "tolerance": 1e-11}},
        {"prior": {"kind": "curvature"}, "detector": DETECTOR | {"psf": {"fwhm": 0.45}}},
        {"detector": DETECTOR | {"noise": {"sigma": 0.1, "correlation": 0.2}}},
        {"solver": {"method": "cg", "tolerance": 1e-11, "probes": 2}},
        {"solver": {"method": "cg", "tolerance": 1e-11, "products": "sparse"}},
        {"lens": caustics.SIS(caustics.FlatLambdaCDM(), x0=0.125, y0=0.0, Rein=1.5)},
    ],
    ids=["factor", "data cg", "dense", "correlated", "autodiff cg", "sparse cg", "caustics"],
)
def test_a_case_gives_one_result_on_a_gpu_and_a_cpu(settings):
    def results(on):
        made = case(on, **settings)
        by_torch = made.response_to(lambda x, y: (torch.sin(x), x * y))
        by_numpy = made.response_to(lambda x, y: (np.sin(x.astype(float)), np.where(x, x * y, 0)))
        np.testing.assert_allclose(by_numpy, by_torch, atol=1e-12)
        many = np.geomspace(0.3, 3, 1 if "solver" in settings else 9)
        return [
            made.image,
            by_torch,
            made.transfer(many).transfer,
            made.marginal_fisher(0.5, torch.tensor(by_torch, device=on)),
            made.projected_responses(0.5, by_torch),
        ]

    expected = results("cpu")
    with a_gpu():
        for found, values in zip(results("cuda"), expected, strict=True):
            np.testing.assert_allclose(found, values, atol=1e-8 * np.nanmax(abs(values)))


def on_the_cpu(self, beta):
    return (beta - torch.tensor(self.centre)) / self.pixel_scale + (self.size - 1) / 2


def straight_to_numpy(self, data):
    return torch.as_tensor(data.numpy())


def by_a_cpu_generator(products, probes, seed):
    return torch.empty_like(products.degree).bernoulli_(0.5, generator=torch.Generator())


def by_an_integer_product(self):
    return self.table_index[:, None] @ self.table_index[None]


@pytest.mark.parametrize("kind", ["bands", "array"])
def test_bands_and_arrays_give_one_transfer_function_on_a_gpu_and_a_cpu(tmp_path, kind):
    expected = case("cpu", detector=instrument(kind, tmp_path)).transfer(0.5).transfer
    with a_gpu():
        found = case("cuda", detector=instrument(kind, tmp_path)).transfer(0.5).transfer
    np.testing.assert_allclose(found, expected, atol=1e-6)


@without_gpu
@pytest.mark.parametrize(
    ("home", "name", "bug", "message"),
    [
        (SourceGrid, "to_pixels", on_the_cpu, "on one device"),
        (PixelGrid, "image", straight_to_numpy, "to numpy"),
        (source_cg, "hutchinson_diagonal", by_a_cpu_generator, "generator"),
        (AnnulusBasis, "m", property(by_an_integer_product), "not implemented for torch.int64"),
    ],
)
def test_the_simulated_gpu_catches_a_planted_bug(monkeypatch, home, name, bug, message):
    monkeypatch.setattr(home, name, bug)
    monkeypatch.setattr(
        "ringfisher.fisher.solvers.choice.hutchinson_diagonal", source_cg.hutchinson_diagonal
    )
    with SimulatedGpu(), pytest.raises((RuntimeError, TypeError), match=message):
        made = case(solver={"method": "cg" if home is source_cg else "auto"})
        made.image, made.transfer(0.5)


@without_gpu
@pytest.mark.slow
def test_blocks_grow_with_the_gpu_and_shrink_when_its_memory_runs_out():
    many = {"annulus": {"m_max": 120, "n_max": 4}}  # J has 964 × 108 entries
    expected, launches = case("cpu", **many).transfer(0.5).transfer, []
    for gigabytes in (0.01, 16):
        with SimulatedGpu(gigabytes) as gpu:
            case(**many).transfer(0.5)
        launches.append(gpu.launches)
    assert launches[1] < launches[0]

    with SimulatedGpu(gigabytes=0.5) as gpu:
        made = case(**many)
        made.transfer(0.5)
        gpu.largest = 60_000
        np.testing.assert_allclose(made.transfer(0.5).transfer, expected, atol=1e-10)
        assert device._share < 1
        gpu.largest = 10
        with pytest.raises(ringfisher.RingfisherError, match="even in the smallest blocks"):
            made.transfer(0.5)


@without_gpu
def test_a_stage_starts_again_in_smaller_blocks_on_the_gpu_that_is_free(tmp_path):
    many = {"annulus": {"m_max": 120, "n_max": 4}, "solver": {"chunks": 1}}
    config = tiny(tmp_path, device="auto", **SMALL | many)
    with gpu_turn(config.output / "chunks/_run", 2), SimulatedGpu(0.5, count=2) as gpu:
        run_in_process(config, ["response", "basis"])
        gpu.largest = 60_000
        run_in_process(config, ["chunks/arcs/n16/s0.1/transfer-1of1.zarr.zip"])
    assert set(gpu.chosen) == {1} and device._share < 1


def test_jobs_spread_over_the_gpus_and_then_wait(tmp_path):
    def fifth():
        with gpu_turn(tmp_path, 2) as index:
            taken.append(index)

    with ExitStack() as three:
        taken = [three.enter_context(gpu_turn(tmp_path, 2)) for _ in range(3)]
        with gpu_turn(tmp_path, 2) as fourth:
            (waiting := threading.Thread(target=fifth)).start()
            waiting.join(0.5)
            assert [*taken, fourth] == [0, 1, 0, 1]
        waiting.join()
    assert taken[-1] == 1


@pytest.fixture
def driver(tmp_path, monkeypatch):
    """Gives this machine a GPU as nvidia-smi lists it."""

    def install(line):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{line}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    install("")
    return install


@without_gpu
def test_without_a_gpu_cuda_is_refused_and_auto_is_silent(driver, caplog, monkeypatch):
    with pytest.raises(ringfisher.RingfisherError, match="finds no GPU"):
        device.choose_device("cuda")
    assert device.choose_device("auto").type == "cpu"
    driver("NVIDIA A100, 8.0, 580.1")
    monkeypatch.setenv("SLURM_JOB_ID", "1")  # whose node has a GPU, for another job
    assert device.choose_device("auto").type == "cpu"
    assert not caplog.text


@without_gpu
@pytest.mark.parametrize(
    ("gpu", "build"),
    [
        ("NVIDIA A100, 8.0, 580.65", "cu130"),
        ("NVIDIA A100, 8.0, 550.5", "cu126"),
        ("Tesla V100, 7.0, 580.65", "cu126"),
    ],
)
def test_auto_says_why_it_leaves_a_gpu_idle_and_what_to_install(driver, caplog, gpu, build):
    driver(gpu)
    assert device.choose_device("auto").type == "cpu"
    assert "beside a GPU" in caplog.text and build in caplog.text


@without_gpu
def test_a_gpu_without_kernels_is_not_used_and_the_summary_says_so(driver, tmp_path, monkeypatch):
    def no_kernel(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    driver("Tesla V100, 7.0, 580.65")
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    ones = torch.ones
    monkeypatch.setattr(
        torch, "ones", lambda *a, **k: (no_kernel if k.get("device") == "cuda" else ones)(*a, **k)
    )
    config = tiny(
        tmp_path, **SMALL | {"device": "auto", "lenses": {"a": {}}, "source": {"resolutions": 8}}
    )
    with SimulatedGpu() as gpu:
        jobs = run_in_process(config, ["transfer.zarr"])
    assert not gpu.launches
    (line,) = (line for line in summary(Results(jobs)).splitlines() if "WARNING" in line)
    assert "no kernel image" in line and "cu126" in line


@without_gpu
@pytest.mark.slow
@pytest.mark.long
def test_check_compares_the_gpu_with_the_cpu_and_fails_if_it_is_wrong(driver, capsys, monkeypatch):
    monkeypatch.setattr("ringfisher.check.shutil.which", lambda _: None)
    with SimulatedGpu():
        assert main(["check"]) == 0
        assert capsys.readouterr().out.count("cuda (simulated)") == 4
        right = SourceGrid.to_pixels
        monkeypatch.setattr(SourceGrid, "to_pixels", lambda s, b: right(s, b) + 1e-3 * b.is_cuda)
        assert main(["check"]) == 1
    assert "The GPU and the CPU differ" in capsys.readouterr().err
