"""Outputs that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ringfisher.errors import StorageError

PARTIAL = ".partial-"


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yields a name to write a file or a folder to, and then moves that to `path`.

    The name is unique, because a job can outlive its controller and meet its own replacement.
    """
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}")
    displaced = partial.with_name(partial.name + ".old")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        for file in partial.rglob("*") if partial.is_dir() else [partial]:
            _flush(file)
        if path.is_dir():
            path.rename(displaced)
        partial.replace(path)
    except OSError as error:
        raise StorageError(
            f"{path} could not be written ({error.strerror or error}). Free some space or check "
            "the folder's permissions, and run again; finished work is kept."
        ) from error
    finally:
        remove(partial)
        remove(displaced)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    """Network file systems report a full disk only now, and a crash must not leave a husk."""
    if path.is_file():
        with path.open("rb") as file:
            os.fsync(file.fileno())
