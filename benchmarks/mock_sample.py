"""`python -m benchmarks.mock_sample FOLDER`: the sample that docs/observations.md walks through."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.random_lenses import RandomLens

SEEDS = (0, 2, 4, 5, 6)


def write(folder: Path) -> None:
    """Five mocks, one of them half masked, and a row whose image is missing."""
    rows = []
    for seed in SEEDS:
        files = RandomLens.draw(seed).write(folder / f"mock{seed}")["observation"]
        cells = {k: v.relative_to(folder) if isinstance(v, Path) else v for k, v in files.items()}
        rows.append({"name": f"mock{seed}", "z_lens": 0.5, "z_source": 1.0} | cells)
    rows.append(rows[0] | {"name": "lost", "image": "lost/image.fits"})
    pd.DataFrame(rows).to_csv(folder / "lenses.csv", index=False)
    settings = "sample: lenses.csv\nsubhalos: {masses: [1e8, 1e9, 1e10, 1e11]}\n"
    (folder / "config.yaml").write_text(settings + "source: {resolutions: 64}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
