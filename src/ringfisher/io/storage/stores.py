"""The result stores: plain Zarr that xarray opens, written once and checked when read."""

import json
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import atomically
from ringfisher.io.storage.format import FORMAT_VERSION, digest, require_known_format
from ringfisher.io.storage.lenses import select_lens

PACKAGES = ("ringfisher", "torch", "caustics", "numpy", "scipy", "astropy", "zarr", "xarray")


def write_store(path: Path, data: xr.Dataset, provenance: Mapping[str, Any]) -> None:
    """Each entry of `provenance` becomes an attribute, as JSON text."""
    records = {
        **provenance,
        "package_versions": {name: version(name) for name in PACKAGES},
        "sha256": _digests(data),
    }
    data = data.assign_attrs(
        {name: json.dumps(record) for name, record in records.items()},
        format_version=FORMAT_VERSION,
    )
    # One file an array where that is sensible, because clusters ration inodes.
    encoding = {
        name: {"chunks": (1, *values.shape[1:]) if values.nbytes > 2**28 else values.shape}
        for name, values in data.variables.items()
        if values.ndim and values.size
    }
    with atomically(path) as partial, warnings.catch_warnings():
        # xarray warns when consolidated metadata are absent, and Zarr when they are written.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        data.to_zarr(partial, consolidated=True, encoding=encoding, write_empty_chunks=True)


def open_store(path: str | Path, lens: str | None = None) -> xr.Dataset:
    """A result store, in memory, checked against its format version and its checksums.

    With `lens`, that lens alone, on its own pixel grid and modes.
    """
    path = Path(path).expanduser()
    advice = "Delete it and run the workflow again; it is rebuilt from the chunks."
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, KeyError):
        raise StorageError(f"{path} is not a result store. Check the path.") from None
    except ValueError:
        raise StorageError(f"{path} is damaged: zarr.json is not whole. {advice}") from None
    require_known_format(attributes, path)
    try:
        data: xr.Dataset = xr.open_zarr(path, chunks=None).load()
    except (OSError, ValueError, RuntimeError) as error:
        raise StorageError(f"{path} is damaged ({error}). {advice}") from error
    found = _digests(data)
    for name, expected in json.loads(attributes["sha256"]).items():
        if found.get(name) != expected:
            raise StorageError(f"{path} is damaged: `{name}` fails its checksum. {advice}")
    if lens is not None and "lens" in data.dims and lens not in data.lens:
        raise StorageError(
            f"{path} has no lens '{lens}'. Use one of: {', '.join(data.lens.values)}"
        )
    return data if lens is None else select_lens(data, lens)


def _digests(data: xr.Dataset) -> dict[str, str]:
    return {str(name): digest(values.values) for name, values in data.variables.items()}
