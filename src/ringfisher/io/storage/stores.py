"""The result stores: plain Zarr that xarray opens, written once and checked when read.

Lenses are written, and can be read, a block at a time, so that no job holds all of a large sample.
"""

import hashlib
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import FORMAT_VERSION, Digest, digest, require_known_format
from ringfisher.io.storage.lenses import Layout, select_lens

PACKAGES = (
    "ringfisher",
    "torch",
    "caustics",
    "numpy",
    "scipy",
    "astropy",
    "colossus",
    "zarr",
    "xarray",
)
# A block is one file for each variable, and clusters ration inodes.
BLOCK_BYTES = 2**26
_ADVICE = "Delete it and run the workflow again; it is rebuilt from the chunks."


def write_lenses(
    path: Path,
    names: Sequence[str],
    lens: Callable[[str], xr.Dataset],
    provenance: Mapping[str, Any],
) -> None:
    """`lens` is called twice for each name: the padding must be known before the first write."""
    if not names:  # each has failed
        write_store(path, [xr.Dataset()], provenance)
        return
    layout = Layout((name, lens(name)) for name in names)
    step = max(1, BLOCK_BYTES // sum(room.nbytes for room in layout.room.values()))
    blocks = (
        layout.stack({name: lens(name) for name in names[start : start + step]})
        for start in range(0, len(names), step)
    )
    write_store(path, blocks, provenance, lens_sizes=layout.sizes, lenses_per_block=step)


def write_store(
    path: Path, blocks: Iterable[xr.Dataset], provenance: Mapping[str, Any], **layout: Any
) -> None:
    """Each entry of `provenance`, as it stands after the last block, is an attribute in JSON."""
    digests: dict[str, Digest] = defaultdict(Digest)
    of_blocks: list[str] = []
    with atomically(path) as partial, warnings.catch_warnings():
        # xarray warns when consolidated metadata are absent, and Zarr when they are written.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        for block in blocks:
            variables = {str(name): values for name, values in block.variables.items()}
            whole = {n: {"chunks": v.shape} for n, v in variables.items() if v.ndim and v.size}
            how: Any = {"append_dim": "lens"} if of_blocks else {"encoding": whole}
            block.to_zarr(partial, consolidated=False, write_empty_chunks=True, **how)
            for name, values in variables.items():
                if "lens" in values.dims or not of_blocks:
                    digests[name].add(values.values)
            of_blocks.append(_digest(block))
        records = {
            **provenance,
            **layout,
            "package_versions": {name: version(name) for name in PACKAGES},
            "sha256": {name: str(each) for name, each in digests.items()},
            "block_sha256": of_blocks,
        }
        attributes = {name: json.dumps(record) for name, record in records.items()}
        zarr.open_group(partial).update_attributes(attributes | {"format_version": FORMAT_VERSION})
        zarr.consolidate_metadata(partial)


def open_store(path: str | Path, lens: str | None = None) -> xr.Dataset:
    """A result store, in memory, checked against its format version and its checksums.

    With `lens`, that lens alone, on its own pixel grid and modes.
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(lens, str | None):
        raise StorageError("open_store takes one path and, as text, one lens's name.")
    store = Store(Path(path).expanduser())
    return store.whole() if lens is None else store.lens(lens)


class Store(Mapping[str, xr.Dataset]):
    """Each lens by its name, read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        except (OSError, KeyError):
            raise StorageError(f"{path} is not a result store. Check the path.") from None
        except ValueError:
            raise self._damaged("zarr.json is not whole") from None
        require_known_format(self._attributes, path)
        self._sizes = self._record("lens_sizes", {})
        self.failures: dict[str, str] = self._record("failures", {})  # why a lens is left out
        self._places = {name: place for place, name in enumerate(self._sizes)}
        self._step = self._record("lenses_per_block", None)
        self._held: tuple[int, xr.Dataset] | None = None

    def __iter__(self) -> Iterator[str]:
        """The lenses' names; none if all lenses share the store's content."""
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)

    def __contains__(self, lens: object) -> bool:
        return lens in self._sizes

    def __getitem__(self, lens: str) -> xr.Dataset:
        if lens not in self:
            raise KeyError(lens)
        return self.lens(lens)

    def holds(self, lens: str) -> bool:
        return lens in self._sizes or not (self._sizes or self.failures)

    def whole(self) -> xr.Dataset:
        data = self._load(slice(None))
        for name, expected in self._record("sha256", {}).items():
            if name not in data.variables or digest(data.variables[name].values) != expected:
                raise self._damaged(f"`{name}` fails its checksum")
        return data

    def lens(self, name: str) -> xr.Dataset:
        if name in self.failures:
            raise StorageError(f"{self.path} has no results for '{name}': {self.failures[name]}")
        if not self.holds(name):
            raise StorageError(f"{self.path} has no lens '{name}'. Use one of: {', '.join(self)}")
        index = self._places[name] // self._step if self._step else 0
        if not self._held or self._held[0] != index:
            self._held = index, self._block(index) if self._step else self.whole()
        return select_lens(self._held[1], name, self._sizes[name]) if self._sizes else self._held[1]

    def _block(self, index: int) -> xr.Dataset:
        block = self._load(slice(index * self._step, (index + 1) * self._step))
        if _digest(block) != self._record("block_sha256", [])[index]:
            raise self._damaged("some of its lenses fail their checksum")
        return block

    def _load(self, lenses: slice) -> xr.Dataset:
        try:
            data = xr.open_zarr(self.path, chunks=None)
            return data.isel(lens=lenses, missing_dims="ignore").load()
        except (OSError, ValueError, RuntimeError) as error:
            raise self._damaged(str(error)) from error

    def _record(self, name: str, default: Any) -> Any:
        return json.loads(self._attributes[name]) if name in self._attributes else default

    def _damaged(self, how: str) -> StorageError:
        return StorageError(f"{self.path} is damaged: {how}. {_ADVICE}")


def _digest(data: xr.Dataset) -> str:
    parts = sorted((str(name), digest(values.values)) for name, values in data.variables.items())
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
