"""How a dry run, and the start of one job, grow with the number of lenses."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

import ringfisher
from ringfisher.locations import SNAKEFILE
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run

CHUNK = "chunks/l0/n64/s1/transfer-1of1.zarr.zip"


def measured(command: list[Any], folder: Path, **variables: str) -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    with (folder / "said.txt").open("w") as said:
        process = subprocess.Popen(
            [sys.executable, *command],
            cwd=folder,
            env=os.environ | variables,
            stdout=said,
            stderr=said,
        )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError((folder / "said.txt").read_text()[-2000:])
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def sample(count: int, resolutions: list[int]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lenses = {f"l{i}": {"x0": 0.1 + i * 1e-5, "q": 0.8} for i in range(count)}
        settings = {"lenses": lenses, "source": {"resolutions": resolutions}, "output": "out"}
        (folder / "config.yaml").write_text(yaml.safe_dump(settings, default_flow_style=None))
        plan, _ = measured(["-m", "ringfisher", "plan"], folder)
        dry, memory = measured(["-m", "ringfisher", "run", "--", "-n", "--quiet", "rules"], folder)
        # What a cluster job does before its stage: Snakemake reads the frozen run and the rules.
        run = Run.check(ringfisher.load_config(folder / "config.yaml"))
        state = {"run": str(run.save()), "workdir": str(run.config.output), "prefix": ""}
        job = ["-m", "snakemake", "-s", SNAKEFILE, "-n", "--mode", "remote", CHUNK]
        start = min(measured(job, folder, RINGFISHER_RUN_=json.dumps(state))[0] for _ in range(5))
        jobs = len(jobs_of(run).wanted())
    return {"jobs": jobs, "plan": plan, "dry run": dry, "GB": memory, "job's start": start}


def report(yardstick: float) -> Iterator[str]:
    sweep = list(ringfisher.load_config().source.resolutions)
    for count, resolutions in ((40, sweep), (400, sweep), (4000, [64])):
        figures = ", ".join(
            f"{k} {round(value, 2):,}" for k, value in sample(count, resolutions).items()
        )
        yield f"{count} lenses, {len(resolutions)} resolutions (times in CPU seconds): {figures}"
