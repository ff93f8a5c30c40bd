"""Small inputs for whole runs, and what every run must yield."""

import io

import numpy as np
from PIL import Image

from ringfisher.io.readers.config import load_layers
from ringfisher.locations import WORKFLOW_ROOT

TINY = WORKFLOW_ROOT / "workflow/configs/tiny.yaml"
STORES = {"transfer", "populations", "maps"}
TABLES = {
    *("lenses", "cases", "transfer_curves", "macro_transfer_by_m", "mode_response"),
    *("mode_curves", "power_spectrum", "power_law", "snr_curves"),
}
FIGURES = {
    *("lensed_image", "modes", "response", "macro_transfer", "resolution_sweep", "snr"),
    *("pixel_sensitivity", "degree", "population_samples"),
}


def galaxy_png(seed=0):
    """A clumpy disc, which is far quicker to make than the built-in spiral."""
    y, x = np.mgrid[-1:1:64j, -1:1:64j]
    light = np.exp(-4 * np.hypot(x - 0.1, 1.4 * y)) * np.random.default_rng(seed).uniform(
        0.5, 1, x.shape
    )
    file = io.BytesIO()
    Image.fromarray((255 * light).astype(np.uint8)).save(file, "PNG")
    return file.getvalue()


def tiny(folder, **changes):
    """The tiny configuration, with its picture and its results in `folder`."""
    picture = folder / "galaxy.png"
    if not picture.exists():
        picture.write_bytes(galaxy_png())
    source = {"image": picture} | changes.pop("source", {})
    return load_layers([TINY], {"output": folder / "results", "source": source} | changes)
