"""`python -m benchmarks.mock_search docs/search.png`: the search of a mock that has a halo."""

import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np

import ringfisher
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.figures import perturbers, style

SEED, KAPPA_S, SCALE_RADIUS = 2, 0.06, 0.15


def draw(path: Path) -> None:
    lens = RandomLens.draw(SEED)
    place = np.unravel_index(lens.arcs.argmax(), lens.arcs.shape)[::-1]
    x, y = (np.array(place) - (lens.pixels - 1) / 2) * lens.pixel_scale
    with tempfile.TemporaryDirectory() as folder:
        entry = lens.with_halo(x, y, KAPPA_S, SCALE_RADIUS).write(Path(folder))
        found = ringfisher.Case(lens=entry, resolution=32).search()
    with matplotlib.rc_context(style.STYLE):
        name = f"A mock with a halo at ({x:.2f}″, {y:.2f}″)"
        perturbers.draw({name: found}).savefig(path, dpi=130)


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
