"""The source's picture, prepared but not yet resampled."""

import logging
from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.inputs.checksum import require_checksum
from ringfisher.inputs.image import read_image
from ringfisher.settings.source import Picture
from ringfisher.source.preparation import prepare

log = logging.getLogger(__name__)


def builtin_size(resolution: int) -> int:
    """All the usual grids share one picture; a finer grid gets one with detail to match."""
    return max(2048, 2 ** (resolution - 1).bit_length())


def source_picture(settings: Picture, file: Path | None, size: int | None) -> np.ndarray:
    """[y, x] with a peak of 1: from `file`, or else the built-in spiral with `size` pixels."""
    notes: list[str] = []
    if file is None:
        from ringfisher.source.builtin import barred_spiral

        picture = barred_spiral(size or builtin_size(1))
    else:
        require_checksum(file, settings.sha256, file)
        picture, notes = read_image(file)
    try:
        picture, steps = prepare(
            picture, crop=settings.crop, sky=settings.sky, clip=settings.clip, taper=settings.taper
        )
    except InputError as error:
        raise InputError(f"{settings.image}: {error}") from None
    log.info("%s: %s", settings.image, "; ".join(notes + steps))
    return picture
