"""The default configuration, as `make` runs it."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.measuring import timed
from ringfisher.locations import WORKFLOW_ROOT


def report(yardstick: float) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        config = str(WORKFLOW_ROOT / "config.yaml")
        command = [sys.executable, "-m", "ringfisher", "run", config, "-o", folder]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
        yield f"whole run: {seconds / yardstick:.0f} yardsticks ({seconds:.0f} s)"
        yield from costs(Path(folder))


def costs(folder: Path) -> Iterator[str]:
    paths = list(folder.rglob("*"))
    megabytes = sum(path.stat().st_size for path in paths) / 1e6
    jobs = pd.concat(
        pd.read_csv(path, sep="\t").assign(stage=path.relative_to(folder).parts[1])
        for path in folder.glob("logs/**/*.tsv")
    )
    yield f"left behind: {len(paths):,} files and folders, {megabytes:.0f} MB"
    for stage, of_stage in jobs.groupby("stage"):
        share, memory = of_stage.s.sum() / jobs.s.sum(), of_stage.max_rss.max() / 954
        yield f"{stage}: {len(of_stage)} jobs, {share:.0%} of job time, at most {memory:.2f} GB"
