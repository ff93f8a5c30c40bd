"""The public SLACS lenses, through the workflow: how they fit, and what it costs.

`RINGFISHER_DATA` names the folder of the data. Finished jobs are kept in `.bench/`.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("RINGFISHER_DATA", ROOT.parent / "shared" / "data")).resolve()
SETTINGS = (
    "sweep: true\nsample: lenses.csv\nsubhalos: {masses: [1e8, 1e9, 1e10, 1e11]}\nlimits: {}\n"
)
TO_A_MAP = ("observation", "subhalos", "detections")


def slacs(hinted: bool) -> pd.DataFrame:
    """With hints that are 7 % low and 7 % high in turn."""
    table = pd.read_csv(DATA / "slacs" / "published.csv").assign(pixel_scale=0.05)
    for part in ("image", "noise", "psf"):
        table[part] = [DATA / "slacs" / name / f"{part}.fits" for name in table.name]
    hints = table.theta_E * np.where(table.index % 2, 1.07, 0.93)
    return table.assign(einstein_radius=hints.round(4)) if hinted else table


def run(name: str, table: pd.DataFrame, *targets: str) -> Path:
    folder = ROOT / ".bench" / name
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "lenses.csv", index=False)
    (folder / "config.yaml").write_text(SETTINGS)
    # One core to a job, so that a job's seconds are those of one core.
    command = [sys.executable, "-m", "ringfisher", "run", "--", *targets, "--max-threads", "1"]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    return folder / "results"


def fits(results: Path, table: pd.DataFrame) -> Iterator[str]:
    found = pd.read_csv(results / "tables" / "sample.csv").set_index("lens")
    ratio = found.einstein_radius / table.set_index("name").theta_E
    near, recovered = (ratio - 1).abs() < 0.05, found.recovered_over_predicted
    yield (
        f"{near.sum()} of {len(found)} within 5 % of the published θ_E; reduced χ² "
        f"{found.reduced_chi2.min():.2f} to {found.reduced_chi2.max():.2f}, median "
        f"{found.reduced_chi2.median():.2f}; recovered over predicted {recovered.min():.2f} to "
        f"{recovered.max():.2f}, median {recovered.median():.2f}"
    )
    for name, row in found[~near | found.warnings.notna()].iterrows():
        error = row.einstein_radius_error / row.einstein_radius
        yield f"  {name}: {ratio[name]:.3f} ± {error:.3f}; {row.status}; {row.warnings}"


def costs(results: Path, names: list[str], yardstick: float) -> Iterator[str]:
    jobs = pd.concat(
        pd.read_csv(path, sep="\t").assign(lens=name, stage=stage)
        for stage in TO_A_MAP
        for name in names
        for path in (results / "logs" / stage).glob(f"{name}*.tsv")
    )
    every = pd.concat(pd.read_csv(path, sep="\t") for path in results.glob("logs/*/*.tsv"))
    seconds = jobs.groupby("lens").s.sum()
    yield (
        f"{len(names)} lenses, files to map, on one core: "
        f"median {seconds.median() / yardstick:.1f} yardsticks "
        f"({seconds.median():.0f} s), most {seconds.max() / yardstick:.1f}; largest job "
        f"{every.max_rss.max() / 954:.1f} GB"
    )
    medians = jobs.groupby("stage").s.median()
    yield "  medians: " + ", ".join(f"{stage} {medians[stage]:.0f} s" for stage in TO_A_MAP)


def report(yardstick: float) -> Iterator[str]:
    if not DATA.exists():
        yield f"skipped: there are no data in {DATA}. Set RINGFISHER_DATA."
        return
    table = slacs(hinted=True)
    mapped = list(table.name[::3])
    chunks = [f"chunks/{name}/n2048/s1/detections.zarr.zip" for name in mapped]
    results = run("slacs", table, "figures/contact_sheet.png", *chunks)
    yield "with a hint 7 % off:"
    yield from fits(results, table)
    yield from costs(results, mapped, yardstick)
    table = slacs(hinted=False)
    yield "with no hint:"
    yield from fits(run("slacs-without-hints", table, "figures/contact_sheet.png"), table)
