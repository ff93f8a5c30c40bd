"""The largest picture accepted, checked from a file's header before anything is allocated."""

import math
from collections.abc import Sequence

from ringfisher.errors import InputError

MAX_PIXELS = 200_000_000  # 1.6 GB in float64


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array of more than `MAX_PIXELS` elements."""
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"{' x '.join(map(str, shape))} is more than {MAX_PIXELS // 10**6} million pixels. "
            "Crop or bin the picture first."
        )
