"""Checksums of input files."""

import hashlib
from pathlib import Path

from ringfisher.errors import InputError


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None


def require_checksum(path: Path, expected: str | None, origin: object) -> None:
    if expected and (found := sha256(path)) != expected:
        raise InputError(
            f"{origin} has the checksum {found}, not the one in source.sha256. "
            "Check the file, and correct source.sha256 if it is the right one."
        )
