"""Clocks and memory gauges."""

import hashlib
import json
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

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


def resumable(work: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> list[T]:
    """`work` on each of `cases`, one to a core and each in a new process.

    The results, which JSON must carry, are kept in `.bench/` until any code changes.
    """
    root = Path(__file__).parents[1]
    code = hashlib.sha256()
    for path in sorted([*root.glob("src/**/*.py"), *root.glob("benchmarks/*.py")]):
        code.update(path.read_bytes())
    folder = root / ".bench" / code.hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    files = {c: folder / f"{work.__name__}-{'-'.join(map(str, c))}.json" for c in cases}
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["caustics", "torch._dynamo", work.__module__])
    # Or NumPy's threads in each process would fight for the cores.
    one_thread = patch.dict(os.environ, OMP_NUM_THREADS="1")
    with one_thread, ProcessPoolExecutor(None, context, max_tasks_per_child=1) as pool:
        running = {pool.submit(work, *c): file for c, file in files.items() if not file.exists()}
        for done in as_completed(running):
            if not done.exception():  # one case that fails must not lose the others
                running[done].write_text(json.dumps(done.result()))
    for done in running:
        done.result()
    return [json.loads(file.read_text()) for file in files.values()]
