"""One plane of a FITS file, with what the file says of it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.files import check_size
from ringfisher.io.readers.packing import Readable
from ringfisher.io.readers.roles import DESCRIBED, may_serve, role_of

if TYPE_CHECKING:
    from astropy.io.fits import Header

Cards = dict[str, Any]


@dataclass(frozen=True)
class Layer:
    values: np.ndarray  # [y, x] with row 0 at the bottom
    file: Readable
    part: str = ""  # which part of the file, as it follows the file's name in a message
    header: Cards = field(default_factory=dict)
    shared: Cards = field(default_factory=dict)  # the primary header, if it has no data of its own
    siblings: tuple[str, ...] = ()  # the names of the file's images

    @property
    def origin(self) -> str:
        """What a message calls it."""
        return f"{self.file}{self.part}"

    @property
    def label(self) -> str:
        """What a note calls it."""
        return f"{self.file.name}{self.part}"

    def text(self, key: str) -> str:
        return str(self.header.get(key) or "").strip()


def read_layer(file: Readable, hdu: int | str | None, use: str) -> Layer:
    """Float64 in the file's units, with NaN where missing. `use` is a key of `MEANT_FOR`."""
    # astropy is slow to load, and most runs have no FITS file.
    from ringfisher.io.readers.fits import filled, find_hdu, open_hdus, physical

    with open_hdus(file) as hdus:
        index, images = find_hdu(hdus, hdu, use), filled(hdus)
        found = hdus[index]
        if index not in images or len(found.shape) < 2:
            raise InputError(
                f"HDU {index} holds no two-dimensional image. Set `hdu` to one that does."
            )
        if not may_serve(found.name, use, alone=len(images) == 1):
            raise InputError(
                f"HDU {index} is named {found.name}, so it is {DESCRIBED[str(role_of(found.name))]}"
                f", not {DESCRIBED[use]}. Give the right file or `hdu`, or correct its EXTNAME."
            )
        shape = found.shape if math.prod(found.shape[:-2]) > 1 else found.shape[-2:]
        if len(shape) > 2:
            shape = tuple(n for n in shape if n > 1)
        if len(shape) != 2:
            raise InputError(
                f"HDU {index} is a cube of {dimensions(found.shape)}. "
                "Save the one plane that you want as an image."
            )
        check_size(shape[::-1])
        header = found.header.copy()
        among = f", one of {len(images)} images" if len(images) > 1 and hdu is None else ""
        named = among or found.name != "PRIMARY"
        return Layer(
            physical(found.data.reshape(shape), header),
            file,
            f" (HDU {index}, {found.name or 'unnamed'}{among})" if named else "",
            _cards(header),
            {} if 0 in images else _cards(hdus[0].header),
            tuple(hdus[n].name.upper() for n in images),
        )


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape as FITS viewers show it, with x first."""
    return " x ".join(map(str, shape[::-1]))


def number(header: Cards, key: str, default: float = 0.0) -> float:
    """The keyword's value, if that is a number that arithmetic cannot overflow."""
    try:
        value = float(header.get(key, default))
    except (TypeError, ValueError):
        return default
    return value if value == 0 or 1e-50 < abs(value) < 1e50 else default


def _cards(header: "Header") -> Cards:
    """The keywords that have a legible value."""
    from astropy.io.fits import VerifyError

    cards: Cards = {}
    for card in header.cards:
        with suppress(VerifyError):
            if isinstance(card.value, str | int | float):
                cards.setdefault(card.keyword.upper(), card.value)
    return cards
