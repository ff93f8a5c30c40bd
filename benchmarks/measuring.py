"""Clocks and memory gauges."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import torch

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def isolated(work: Callable[..., T], *arguments: Any) -> T:
    """In a process of its own, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def yardstick() -> float:
    """Seconds for an eigendecomposition of size 3,142 and a 3,142² × 5,060 product; best of 2."""
    columns = torch.randn(3142, 5060, dtype=torch.float64)
    matrix = columns @ columns.T
    return min(timed(lambda: torch.linalg.eigh(matrix)[1] @ columns)[0] for _ in range(2))
