"""The source's picture, as its settings name it."""

import logging
from pathlib import Path

import numpy as np

from ringfisher.io.readers.files import require_checksum
from ringfisher.io.readers.image import read_image
from ringfisher.io.settings.source import Picture

log = logging.getLogger(__name__)


def read_picture(
    settings: Picture, download: Path | None = None, notes: list[str] | None = None
) -> np.ndarray | None:
    """[y, x] as the file has it; None for the built-in one. `download` is a URL's copy."""
    file = settings.image if isinstance(settings.image, Path) else download
    if file is None:
        return None
    require_checksum(file, settings.sha256, file)
    picture, found = read_image(file)
    note = "; ".join([f"{settings.image}: {picture.shape[1]} x {picture.shape[0]} pixels", *found])
    (log.info if notes is None else notes.append)(note)
    return picture
