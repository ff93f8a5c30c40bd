"""The device that the heavy steps run on, and the size of the blocks that suits it."""

import gc
import logging
import os
import subprocess
import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

from ringfisher.errors import InputError, RingfisherError

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")

# On a GPU a block grows by this much for each GB, since each costs a launch and there is no cache
# to stay in. The largest then takes about a tenth of the memory.
GROWTH_PER_GB, MOST_GROWTH = 0.5, 32
LEAST_SHARE = 1 / 256
_share = 1.0  # of that growth; lowered for the rest of the process when memory runs out


def choose_device(setting: str) -> torch.device:
    if setting == "cpu":
        return torch.device("cpu")
    if (problem := _why_no_cuda()) is None:
        return torch.device("cuda")
    if setting == "cuda":
        raise InputError(f"device is cuda, but {problem} Or set device to cpu.")
    if holds_gpu():
        log.warning("%s", idle_gpu())
    return torch.device("cpu")


def idle_gpu() -> str:
    return f"Computing on the CPU beside a GPU: {_why_no_cuda()} Or set device to cpu."


def describe(device: torch.device) -> str:
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else "cpu"


def holds_gpu() -> bool:
    """Whether this process has been given one, whatever torch makes of it."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is not None or "SLURM_JOB_ID" in os.environ:  # a job holds only what it was given
        return visible not in (None, "", "-1", "NoDevFiles")
    return bool(_gpus())


def _why_no_cuda() -> str | None:
    """None if a kernel runs: torch calls a GPU available even if it has no kernels for it."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                torch.ones(1, dtype=torch.float64, device="cuda").sum().item()
                return None
            cause = str(said[0].message) if said else "CUDA lists none"
        except torch.OutOfMemoryError:
            return None  # it works, and is full for now
        except RuntimeError as error:
            cause = str(error)
    if torch.version.cuda is None:
        cause = "it was built without CUDA"
    found, build = _gpus(), "of CUDA 13, or of CUDA 12.6 for a V100, a P100 or a driver below 580"
    if found:
        name, capability, driver = found[0]
        old = float(capability) < 7.5 or int(driver.split(".")[0]) < 580
        build = (
            f"of CUDA {'12.6 (cu126)' if old else '13 (cu130)'}, for the {name} and driver {driver}"
        )
    return (
        f"torch {torch.__version__} finds no GPU here that it can use "
        f"({cause.strip().splitlines()[0].rstrip('.')}). "
        f"Run where there is a GPU, with the torch build {build}."
    )


def _gpus() -> list[list[str]]:
    """The name, compute capability and driver of each, as the driver gives them."""
    command = ["nvidia-smi", "--query-gpu=name,compute_cap,driver_version", "--format=csv,noheader"]
    try:
        text = subprocess.run(
            command, capture_output=True, text=True, timeout=20, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return []
    rows = [line.split(", ") for line in text.splitlines()]
    return [row for row in rows if len(row) == 3 and row[1][0].isdigit() and row[2][0].isdigit()]


def block_size(values: int, device: torch.device) -> int:
    """The size of a block, given the one that suits a CPU."""
    if device.type != "cuda":
        return values
    gigabytes = torch.cuda.get_device_properties(device).total_memory / 1e9
    return max(1, int(values * min(GROWTH_PER_GB * gigabytes, MOST_GROWTH) * _share))


def in_smaller_blocks_if_need_be(work: Callable[P, T]) -> Callable[P, T]:
    """`work` is started again each time that the GPU's memory runs out."""

    @wraps(work)
    def retrying(*arguments: P.args, **keywords: P.kwargs) -> T:
        global _share
        while True:
            try:
                return work(*arguments, **keywords)
            except torch.OutOfMemoryError:
                if _share <= LEAST_SHARE:
                    _share = 1.0
                    raise RingfisherError(
                        "The GPU's memory is too small, even in the smallest blocks. Lower "
                        "source.resolutions or the number of pixels, or set device to cpu."
                    ) from None
            _share /= 4
            log.info("the GPU's memory ran out; trying blocks a quarter the size")
            gc.collect()  # outside the handler, whose traceback holds the failed attempt's tensors
            torch.cuda.empty_cache()

    return retrying
