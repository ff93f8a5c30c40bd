"""The output folder while a run holds it."""

import errno
import fcntl
import hashlib
import os
import re
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import PARTIAL, remove
from ringfisher.io.storage.keys import BOOKKEEPING, recorded_key, write_receipt

# A partial file older than this has no writer left, not even a job that outlived its controller.
ABANDONED_SECONDS = 3600


def lock(folder: Path) -> IO[str]:
    """Hold the folder until the returned file is closed or this process dies.

    Unlike Snakemake's lock, this one follows the output folder and never needs clearing.
    """
    try:
        (folder / BOOKKEEPING).mkdir(parents=True, exist_ok=True)
        file = (folder / BOOKKEEPING / "lock").open("a+")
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


def spellable(folder: Path) -> bool:
    """SLURM reads % and \\ in a log's path as patterns, and Snakemake quotes by Python's rules."""
    return str(folder).isprintable() and not set(str(folder)) & set("'%\\")


def for_slurm(folder: Path) -> Path:
    """Where Snakemake works and SLURM writes its logs. A link would only be resolved."""
    if spellable(folder):
        return folder
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "ringfisher" / hashlib.sha256(bytes(folder)).hexdigest()[:12]


def plain_prefix(folder: Path) -> str:
    """A way there from the working folder, with nothing that Snakemake or a shell would read."""
    name = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    if not re.fullmatch(r"[\w./][\w./-]*", str(name), re.ASCII):
        name = Path(".snakemake", f"output-{hashlib.sha256(bytes(folder)).hexdigest()[:12]}")
        if not name.is_symlink():
            name.parent.mkdir(exist_ok=True)
            name.symlink_to(folder)
    return f"{name}/" if name.parts else ""


def tidy(folder: Path) -> None:
    """Delete large intermediates, chunks with a hash in their names, and half-written files."""
    key = 16 * "[0-9a-f]"
    stamped = {stamp.stem for stamp in folder.glob(f"chunks/stamp/*.{key}")}
    for pattern in ("*.zarr/zarr.json", "tables/*.csv", "figures/*.*") if stamped else ():
        for file in (str(path.relative_to(folder)) for path in folder.glob(pattern)):
            name = Path(file.removesuffix("/zarr.json")).stem
            if name in stamped and not recorded_key(folder, file):
                write_receipt(folder, file, "unknown")  # so that the summary can call it stale
    for pattern in (
        "*/*/coupling-*.zarr.zip",
        f"*/*.{key}.zarr.zip",
        f"stamp/*.{key}",
        f"runs/{key}.json",
    ):
        for path in folder.glob(f"chunks/{pattern}"):
            remove(path)
            with suppress(OSError):
                path.parent.rmdir()
    for pattern in ("", "*/", "figures/*/", "chunks/*/**/"):
        for path in list(folder.glob(f"{pattern}{PARTIAL}*")):
            if time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                remove(path)
    # Snakemake leaves this in a folder that is an output, and Zarr warns of it in a store.
    for path in folder.glob("*.zarr/.snakemake_timestamp"):
        made = path.stat().st_mtime_ns
        path.unlink()
        os.utime(path.parent, ns=(made, made))
