"""The shipped Euclid survey, through the workflow: what it costs, and what it forecasts."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import pandas as pd

from benchmarks.measuring import timed
from benchmarks.real_lenses import ROOT

EXAMPLE = ROOT / "workflow" / "configs" / "euclid_survey.yaml"


def report(yardstick: float) -> Iterator[str]:
    for count in (30, 300):
        folder = ROOT / ".bench" / f"survey-{count}"
        folder.mkdir(parents=True, exist_ok=True)
        settings = EXAMPLE.read_text().replace("lenses: 300", f"lenses: {count}")
        (folder / "config.yaml").write_text(settings)
        resumed, command = (
            (folder / "results").exists(),
            [sys.executable, "-m", "ringfisher", "run"],
        )
        seconds = timed(
            partial(subprocess.run, command, check=True, capture_output=True, cwd=folder)
        )[0]
        jobs = pd.concat(pd.read_csv(p, sep="\t") for p in folder.glob("results/logs/*/*.tsv"))
        whole = "resumed" if resumed else f"{seconds / count / yardstick:.2f} from start to end"
        yield (
            f"{count} lenses, in yardsticks a lens: {whole}; the jobs' sum "
            f"{jobs.s.sum() / count / yardstick:.2f}; largest job {jobs.max_rss.max() / 954:.1f} GB"
        )
    for name in ("survey", "survey_lenses"):
        table = pd.read_csv(folder / "results" / "tables" / f"{name}.csv")
        shown = table if name == "survey" else table.describe().T
        yield from shown.to_string(float_format="{:.3g}".format).splitlines()
