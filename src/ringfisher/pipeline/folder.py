"""The output folder while a run holds it."""

import errno
import fcntl
import hashlib
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import PARTIAL, remove

# A coupling matrix larger than this is deleted when the run succeeds.
KEPT_COUPLING_BYTES = 20e6
# A partial file older than this has no writer left, not even a job that outlived its controller.
ABANDONED_SECONDS = 3600


def lock(folder: Path) -> IO[str]:
    """Hold the folder until the returned file is closed or this process dies.

    Unlike Snakemake's lock, this one follows the output folder and never needs clearing.
    """
    try:
        (folder / "chunks").mkdir(parents=True, exist_ok=True)
        file = (folder / "chunks" / "lock").open("a+")
    except OSError as error:
        raise StorageError(
            f"{folder} cannot be written ({error.strerror}). Free some space, or set output."
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            with file:
                file.seek(0)
                holder = file.read().strip() or "unknown process"
            raise StorageError(
                f"Another run is using {folder} ({holder}). Wait for it, or use another folder."
            ) from None
        print(f"{folder} has no file locks: take care to start one run only.", file=sys.stderr)
    file.truncate(0)
    with suppress(OSError):  # a full disk is reported by the first write that matters
        os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
    return file


def for_slurm(folder: Path) -> Path:
    """Where Snakemake works and SLURM writes its logs: `folder`, if both can spell its name.

    SLURM reads % and \\ in a log's path as patterns, and Snakemake quotes paths for the shell by
    Python's rules. A link would not do, since Snakemake resolves it.
    """
    if str(folder).isprintable() and not set(str(folder)) & set("'%\\"):
        return folder
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "ringfisher" / hashlib.sha256(bytes(folder)).hexdigest()[:12]


def tidy(folder: Path) -> None:
    """Delete large intermediates, and what killed jobs left half written."""
    for path in folder.glob("chunks/coupling/*.zip"):
        if path.stat().st_size > KEPT_COUPLING_BYTES:
            remove(path)
    for pattern in ("", "*/", "chunks/*/"):
        for path in folder.glob(f"{pattern}{PARTIAL}*"):
            if time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                remove(path)
