"""Which job made a file. A chunk carries its job's key; a store, table or figure has a receipt."""

import zipfile
from pathlib import Path

from ringfisher.errors import InputError
from ringfisher.io.readers.files import sha256
from ringfisher.io.storage.atomic import atomically

CHUNK = ".zarr.zip"
# The run's own files. No lens's folder starts with an underscore.
BOOKKEEPING = "chunks/_run"


def recorded_key(folder: Path, file: str) -> str | None:
    """None if the file is missing or damaged, or is not the one that its receipt was for."""
    try:
        if file.endswith(CHUNK):
            with zipfile.ZipFile(folder / file) as archive:
                return archive.comment.decode()
        key, checksum = _receipt(folder, file).read_text().split()
        return key if checksum == sha256(folder / file) else None
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile, InputError):
        return None


def write_receipt(folder: Path, file: str, key: str) -> None:
    with atomically(_receipt(folder, file)) as partial:
        partial.write_text(f"{key} {sha256(folder / file)}")


def _receipt(folder: Path, file: str) -> Path:
    return folder / BOOKKEEPING / "receipts" / file
