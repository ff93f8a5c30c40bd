"""Downloading the source picture."""

import http.client
import shutil
import urllib.parse
import urllib.request
from pathlib import Path

from ringfisher.errors import InputError
from ringfisher.io.readers.files import require_checksum

TIMEOUT_SECONDS = 60


def fetch(url: str, path: Path, checksum: str | None) -> None:
    address = urllib.parse.quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    request = urllib.request.Request(address, headers={"User-Agent": "ringfisher"})
    with path.open("wb") as file:
        try:
            with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply:
                shutil.copyfileobj(reply, file)
                if reply.length:
                    raise OSError("the transfer was cut short")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"{url} could not be fetched ({error}). Check source.image, or download the "
                "picture yourself and give its path."
            ) from None
    require_checksum(path, checksum, url)
