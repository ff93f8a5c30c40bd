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


def digest(array: np.ndarray) -> str:
    """Zarr reads a lost chunk as its fill value, so only a checksum shows that data are whole."""
    if array.dtype.kind in "OUT":
        return hashlib.sha256(json.dumps(array.tolist()).encode()).hexdigest()
    # Zarr does not keep the sign or payload of a NaN.
    plain = np.where(np.isnan(array), np.nan, array) if array.dtype.kind == "f" else array
    return hashlib.sha256(np.ascontiguousarray(plain).tobytes()).hexdigest()
