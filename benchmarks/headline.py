"""The headline case: arcs at λ = 0.01, all 5,060 modes, from source array and ready basis to T."""

from typing import Any

import numpy as np

import ringfisher
from benchmarks.measuring import peak_gigabytes, timed
from ringfisher.io.settings.source import Picture
from ringfisher.model.light.picture import source_picture

STRENGTH = 0.01
MODES = {"m_max": 126, "n_max": 20}


def measure(
    resolution: int = 2048, strengths: Any = STRENGTH, detector: dict[str, Any] | None = None
) -> tuple[float, float, np.ndarray]:
    """Seconds, peak gigabytes and T."""
    source = source_picture(Picture(), None, resolution)
    # Solves the basis, which the library keeps, and loads what torch imports on first use.
    coarse = ringfisher.load_config(annulus=MODES, detector={"pixel_scale": 0.3, "pixels": 15})
    ringfisher.Case(coarse, resolution=8, source=source[::64, ::64]).transfer(1)
    config = ringfisher.load_config(annulus=MODES, detector=detector, device="cpu")
    seconds, result = timed(
        lambda: ringfisher.Case(config, resolution=resolution, source=source).transfer(strengths)
    )
    return seconds, peak_gigabytes(), result.transfer.values
