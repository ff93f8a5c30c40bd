"""The source's picture."""

from pathlib import Path
from typing import Any

from ringfisher.errors import InputError
from ringfisher.io.readers import download
from ringfisher.io.readers.image import read_image
from ringfisher.io.readers.picture import read_picture
from ringfisher.io.settings.source import Picture
from ringfisher.io.storage.atomic import atomically
from ringfisher.model.light.picture import source_picture


def fetch(url: str, checksum: str | None, outputs: list[Path]) -> None:
    with atomically(outputs[0]) as partial:
        download.fetch(url, partial, checksum)
        try:
            read_image(partial)  # an error page must not be kept as the picture
        except InputError as error:
            raise InputError(str(error).replace(str(partial), url)) from None


def picture(settings: Picture, pixels: int, fetched: Path | None = None) -> dict[str, Any]:
    return {"picture": source_picture(settings, read_picture(settings, fetched), pixels)}
