"""What marks a file as ours, and as intact."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ringfisher.errors import StorageError

FORMAT_VERSION = 1


def require_known_format(attributes: Mapping[str, Any], path: Path) -> None:
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise StorageError(f"{path} was not written by ringfisher. Move it, or use another folder.")
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version}, and this ringfisher reads up to "
            f"{FORMAT_VERSION}. Upgrade ringfisher, or use another output folder."
        )


class Digest:
    """SHA-256 of an array that arrives in pieces along its first axis.

    Zarr reads a lost chunk as its fill value, so only a checksum shows that data are whole.
    """

    def __init__(self) -> None:
        self._hash, self._in_list = hashlib.sha256(), False

    def add(self, array: np.ndarray) -> "Digest":
        if array.dtype.kind in "OUT":
            text = json.dumps(array.tolist())
            if array.ndim:  # the list is left open for the next piece
                text, self._in_list = (", " if self._in_list else "[") + text[1:-1], True
            self._hash.update(text.encode())
        else:
            if array.dtype.kind == "f":  # Zarr does not keep the sign or payload of a NaN
                array = np.where(np.isnan(array), np.nan, array)
            self._hash.update(np.ascontiguousarray(array).tobytes())
        return self

    def __str__(self) -> str:
        whole = self._hash.copy()
        whole.update(b"]" * self._in_list)
        return whole.hexdigest()


def digest(array: np.ndarray) -> str:
    return str(Digest().add(array))
