"""What one job hands to others: a Zarr group in a single zip file.

One file is one inode, appears by one rename, and shares nothing with another job. It carries
the key of the job that wrote it and a checksum of each array.
"""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore, ZipStore

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import FORMAT_VERSION, digest, require_known_format


class BadChunkError(StorageError):
    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(f"The chunk {path} {problem}. Run again to recompute it.")
        self.path, self.problem = path, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.problem)


@dataclass(frozen=True)
class Chunk:
    """A chunk as its reader expects it."""

    path: Path
    key: str
    wildcards: dict[str, str]

    def read(self) -> dict[str, Any]:
        return read_chunk(self.path, self.key)


def write_chunk(path: Path, key: str, content: Mapping[str, Any]) -> None:
    """`content` holds arrays, and small values that JSON can carry."""
    arrays = {name: value for name, value in content.items() if isinstance(value, np.ndarray)}
    attributes = {
        "format_version": FORMAT_VERSION,
        "key": key,
        "values": {name: value for name, value in content.items() if name not in arrays},
        "sha256": {name: digest(array) for name, array in arrays.items()},
    }
    # Zarr rewrites metadata as it goes, which a zip file cannot do; so it is zipped afterwards.
    members: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(members), attributes=attributes)
    for name, array in arrays.items():
        group.create_array(
            name,
            data=array,
            chunks=tuple(max(1, n) for n in array.shape),
            compressors=None,
            config={"write_empty_chunks": True},
        )
    with atomically(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.comment = key.encode()  # for `recorded_key`, which must be quick and need no Zarr
        for name, member in members.items():
            archive.writestr(name, member.to_bytes())


def read_chunk(path: Path, key: str) -> dict[str, Any]:
    if not path.exists():
        raise BadChunkError(path, "is missing")
    try:
        with ZipStore(path, mode="r") as store:
            group = zarr.open_group(store, mode="r")
            attributes: dict[str, Any] = dict(group.attrs)
            arrays = {name: np.asarray(array[...]) for name, array in group.arrays()}
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # zipfile, json and zarr each have several kinds for damage
        raise BadChunkError(path, "is truncated or corrupt") from error
    if attributes.get("key") != key:
        raise BadChunkError(path, "belongs to another job")
    require_known_format(attributes, path)
    if {name: digest(array) for name, array in arrays.items()} != attributes["sha256"]:
        raise BadChunkError(path, "fails its checksum")
    return arrays | attributes["values"]
