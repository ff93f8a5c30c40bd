"""`ringfisher check`: whether this machine, its GPU and its SLURM site work."""

import platform
import shutil
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ringfisher.case import Case
from ringfisher.errors import RingfisherError
from ringfisher.io.readers.config import load_config
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.model.device import choose_device, describe, holds_gpu
from ringfisher.pipeline.costs import Cost
from ringfisher.pipeline.requests import load_site
from ringfisher.pipeline.slurm.site_check import check_site, resources_of

TOLERANCE = 1e-7  # in T
_SMALL = {"pixel_scale": 0.15, "pixels": 30, "subsamples": 2}
_BLURRED = _SMALL | {"psf": {"fwhm": 0.25}, "noise": {"sigma": 0.1, "correlation": 0.2}}
# Between them they take every route: sparse and dense K, FFTs, factors and iteration.
CASES: dict[str, dict[str, Any]] = {
    "FGL prior": {"detector": _SMALL},
    "PSF and gradient prior": {"detector": _BLURRED, "prior": {"kind": "gradient"}},
    "conjugate gradients": {
        "detector": _SMALL,
        "solver": {"method": "cg", "products": "sparse", "tolerance": 1e-11},
    },
}


def check() -> Iterator[str]:
    """Yields a line for each finding, and raises at the first that is wrong."""
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    yield f"{system}, torch {torch.__version__}"
    expected = _timed("cpu")
    gap = abs(expected["FGL prior"][0] - expected["conjugate gradients"][0]).max()
    yield f"CPU: {sum(s for _, s in expected.values()):.2f} s; two solvers agree in T to {gap:.0e}"
    _require_close(gap, "The two solvers")
    if torch.cuda.is_available() or holds_gpu():
        device = describe(choose_device("cuda"))
        for name, (found, seconds) in _timed("cuda").items():
            gap, on_cpu = abs(found - expected[name][0]).max(), expected[name][1]
            yield f"{device}, {name}: {seconds:.2f} s against {on_cpu:.2f}; T differs by {gap:.0e}"
            _require_close(gap, "The GPU and the CPU")
    else:
        yield "GPU: none here. On a cluster, try `srun --gpus=1 ringfisher check`."
    if not shutil.which("sbatch"):
        yield "SLURM: none here."
        return
    site = load_site(WORKFLOW_ROOT)
    for options in check_site(resources_of(cost, site) for cost in (Cost(), Cost(heavy=True))):
        yield f"SLURM accepts {options}"


def _timed(device: str) -> dict[str, tuple[np.ndarray, float]]:
    y, x = np.mgrid[-1:1:64j, -1:1:64j]
    source = np.exp(-4 * np.hypot(x - 0.1, 1.4 * y)) * (2 + np.cos(9 * x + 5 * y)) / 3

    def run(settings: dict[str, Any]) -> tuple[np.ndarray, float]:
        config = load_config(device=device, annulus={"m_max": 12, "n_max": 3}, **settings)
        start = time.perf_counter()
        result = Case(config, lens={"q": 0.8, "x0": 0.2}, resolution=64, source=source).transfer(
            0.3
        )
        return result.transfer.values, time.perf_counter() - start

    run(CASES["FGL prior"])  # untimed: it loads the libraries and starts the device
    return {name: run(settings) for name, settings in CASES.items()}


def _require_close(gap: float, who: str) -> None:
    if not gap <= TOLERANCE:
        raise RingfisherError(
            f"{who} differ by more than {TOLERANCE:g}, so do not trust this installation. Try "
            "another build of torch, and please report the lines above."
        )
