"""Compressed files, and files inside an archive. Nothing is ever written to disk."""

import bz2
import gzip
import io
import lzma
import posixpath
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ringfisher.errors import InputError

MAX_MEGABYTES = 500
MAX_MEMBERS = 10_000

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
COMPRESSED = tuple(_COMPRESSIONS)
ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class Member:
    """A file of an archive, held in memory. It is opened and named as a Path is."""

    archive: Path
    path: str
    content: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return f"{self.archive.name}:{self.path}"

    def __str__(self) -> str:
        return f"{self.archive}:{self.path}"

    def open(self, mode: str) -> IO[bytes]:
        return io.BytesIO(self.content)


Readable = Path | Member


def decompressed(file: IO[bytes]) -> IO[bytes]:
    """The file's content from its start, whether it is plain, gzip, bzip2 or xz."""
    file.seek(0)
    head = file.read(8)
    file.seek(0)
    for magic, module in _COMPRESSIONS.items():
        if head.startswith(magic):
            return module.open(file, "rb")
    return file


def is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError:
        return False  # whoever reads it as a plain file says why it cannot be read
    return head.startswith((*COMPRESSED, ZIP)) or head[257:263] in (b"ustar\0", b"ustar ")


def read_archive(path: Path) -> dict[str, Member]:
    """The regular files of a tar or zip archive, by their paths in it. Links are not followed."""
    members: dict[str, Member] = {}
    total = 0
    try:
        with path.open("rb") as file:
            for count, (name, size, stream) in enumerate(_entries(file), 1):
                total += size
                _check_limits(total, count)
                if stream and name.isprintable():
                    name = posixpath.normpath(name.replace("\\", "/"))
                    members[name] = Member(path, name, stream.read(size))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        # The decompressors share no exception type.
        raise InputError(
            f"{path} is not a whole tar or zip archive ({detail(error)}). "
            "Download it again, or unpack it yourself."
        ) from error
    return members


def detail(error: Exception) -> str:
    """A library's complaint, on one line."""
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _entries(file: IO[bytes]) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Each entry's name, stated size in bytes and, for a regular file, content."""
    if file.read(len(ZIP)) == ZIP:
        with zipfile.ZipFile(file) as zipped:
            for info in zipped.infolist():
                yield info.filename, info.file_size, None if info.is_dir() else zipped.open(info)
        return
    # Reading to the end checks the checksum, and bounds what a tar header can ask for.
    content = decompressed(file).read(int(MAX_MEGABYTES * 1e6) + 1)
    _check_limits(len(content), 0)
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
        for entry in tar:
            yield entry.name, abs(entry.size), tar.extractfile(entry) if entry.isfile() else None


def _check_limits(size: int, count: int) -> None:
    if size > MAX_MEGABYTES * 1e6 or count > MAX_MEMBERS:
        raise InputError(
            f"it unpacks to more than {MAX_MEGABYTES:g} MB or {MAX_MEMBERS:,} files. "
            "Unpack it yourself, and give the path of the file in it."
        )
