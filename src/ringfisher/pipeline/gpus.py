"""Sharing a workstation's GPUs among the jobs of a run."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

# One can compute while the other starts or writes. More would only divide the memory.
JOBS_PER_GPU = 2


@contextmanager
def gpu_turn(folder: Path, gpus: int) -> Iterator[int]:
    """Waits for a place, and yields its GPU's index. Every GPU gets one job before any gets two.

    A place is a file lock, which a killed job does not leave behind.
    """
    folder.mkdir(parents=True, exist_ok=True)
    while True:
        for place, gpu in product(range(JOBS_PER_GPU), range(gpus)):
            with (folder / f"gpu-{gpu}-{place}").open("w") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError as error:
                    if error.errno in (errno.EAGAIN, errno.EACCES):
                        continue  # any other error means that this file system has no locks
                yield gpu
                return
        time.sleep(0.2)
