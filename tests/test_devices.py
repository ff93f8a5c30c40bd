"""No GPU is needed to find a tensor made on the wrong device: the default is set to another."""

import numpy as np
import pytest
import torch

import ringfisher
from ringfisher.model.device import choose_device
from tests.in_process import run_in_process

SETTINGS = {
    "detector": {
        "pixel_scale": 0.3,
        "pixels": 14,
        "subsamples": 1,
        "psf": {"fwhm": 0.45},
        "noise": {"sigma": 1e-3},
    },
    "annulus": {"m_max": 2, "n_max": 1},
    "source": {"resolutions": 8},
    "lenses": {"arcs": {"x0": 0.2}},
    "prior": {"strengths": "evidence", "compare": ["tikhonov", "curvature", "matern"]},
    "solver": {"method": "cg", "chunks": 1, "probes": 2},
    "populations": {"realizations": 20, "models": {"cdm": {"mass_min": 3e8}}},
    "subhalos": {"masses": [1e8, 1e10], "truncation": 5},
    "forecast": {"significance": 2, "bands": 2},
}
STORES = {
    "transfer": "transfer",
    "maps": "sensitivity_after",
    "priors": "transfer",
    "subhalos": "delta_chi2",
    "forecast": "band_error",
}


def results(folder, device):
    run_in_process(ringfisher.load_config(output=folder, device=device, **SETTINGS), ["gather"])
    return {name: ringfisher.open_store(folder / f"{name}.zarr")[v] for name, v in STORES.items()}


def test_every_stage_makes_its_tensors_on_the_device_it_was_given(tmp_path):
    # A meta tensor has no values, so one that slips in either raises or cannot be stored.
    with torch.device("meta"):
        found = results(tmp_path, "cpu")
    assert all(np.nanmax(values) > 0 for values in found.values())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_gives_the_cpu_s_results(tmp_path):
    expected = results(tmp_path / "cpu", "cpu")
    for name, values in results(tmp_path / "cuda", "cuda").items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-5)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_cuda_without_a_gpu_is_refused_and_auto_takes_the_cpu():
    assert choose_device("auto").type == "cpu"
    with pytest.raises(ringfisher.RingfisherError, match="finds no GPU"):
        choose_device("cuda")
