"""What one job hands to others: a Zarr group in a single zip file.

One file is one inode, appears by one rename, and shares nothing with another job. It carries
the key of the job that wrote it and a checksum of each array. Each array is one plain Zarr chunk,
which takes only zipfile and JSON; loading the library would add a tenth to a short job.
"""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import FORMAT_VERSION, require_known_format

# A chunk of a lens that could not be fitted holds only this: the reason.
FAILURE = "failure"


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

    def devices(self) -> list[str]:
        """On which it, and all that it is from, were computed."""
        return read_chunk(self.path, self.key, arrays=False).get("devices", [])

    def failure(self) -> str:
        """Why it holds no results; empty if it does hold them."""
        return read_chunk(self.path, self.key, arrays=False).get(FAILURE, "")


def write_chunk(path: Path, key: str, content: Mapping[str, Any]) -> None:
    """`content` holds arrays of numbers, and small values that JSON can carry."""
    arrays = {name: value for name, value in content.items() if isinstance(value, np.ndarray)}
    values = {name: value for name, value in content.items() if name not in arrays}
    checksums = {}
    with atomically(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.comment = key.encode()  # for `recorded_key`, which must be quick
        for name, array in arrays.items():
            data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
            checksums[name] = hashlib.sha256(data).hexdigest()
            archive.writestr(f"{name}/zarr.json", json.dumps(_metadata(array)))
            archive.writestr(_member(name, array.ndim), data)
        attributes = {
            "format_version": FORMAT_VERSION,
            "key": key,
            "values": values,
            "sha256": checksums,
        }
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        archive.writestr("zarr.json", json.dumps(group, default=lambda number: number.item()))


def read_chunk(path: Path, key: str, arrays: bool = True) -> dict[str, Any]:
    if not path.exists():
        raise BadChunkError(path, "is missing")
    try:
        with zipfile.ZipFile(path) as archive:
            attributes = json.loads(archive.read("zarr.json"))["attributes"]
            if attributes["key"] != key:
                raise BadChunkError(path, "belongs to another job")
            require_known_format(attributes, path)
            content: dict[str, Any] = attributes["values"]
            for name, checksum in attributes["sha256"].items() if arrays else ():
                about = json.loads(archive.read(f"{name}/zarr.json"))
                data = archive.read(_member(name, len(about["shape"])))
                if hashlib.sha256(data).hexdigest() != checksum:
                    raise BadChunkError(path, "fails its checksum")
                stored = np.frombuffer(data, np.dtype(about["data_type"]).newbyteorder("<"))
                content[name] = stored.astype(about["data_type"]).reshape(about["shape"])
    except (MemoryError, PermissionError, StorageError):
        raise
    except Exception as error:  # zipfile and json each have several kinds for damage
        raise BadChunkError(path, "is truncated or corrupt") from error
    return content


def _member(name: str, dimensions: int) -> str:
    return f"{name}/c" + "/0" * dimensions


def _metadata(array: np.ndarray) -> dict[str, Any]:
    whole = {"chunk_shape": [max(1, n) for n in array.shape]}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": whole},
        "chunk_key_encoding": {"name": "default"},
        "fill_value": array.dtype.type().item(),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
    }
