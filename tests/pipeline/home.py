"""A user's folder, with ringfisher installed from a wheel."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import yaml


@dataclass
class Home:
    """A user's folder, which holds `my config.yaml`."""

    folder: Path
    installed: Path
    console: str = ""

    @property
    def results(self):
        return self.folder / "results"

    def configure(self, settings, name="my config.yaml"):
        text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
        (self.folder / name).write_text(text, encoding="utf-8")

    def call(self, *command, status=0, **variables):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.installed), **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        assert done.returncode == status, done.stdout[-5000:]
        return done.stdout

    def ringfisher(self, command, *passed_on, **options):
        return self.call(
            self.installed / "bin/ringfisher",
            command,
            "my config.yaml",
            "--",
            *passed_on,
            **options,
        )

    @property
    def snakefile(self):
        return self.installed / "ringfisher/bundled/Snakefile"

    def snakemake(self, *arguments, snakefile=None, **options):
        snakefile = snakefile or self.snakefile
        return self.call(sys.executable, "-m", "snakemake", "-s", snakefile, *arguments, **options)

    def files(self):
        """When each result and chunk was written."""
        patterns = ("*.zarr/zarr.json", "tables/*", "figures/*", "chunks/**/*.zip", "inputs/*")
        return {path: path.stat().st_mtime_ns for p in patterns for path in self.results.glob(p)}


def job_counts(console):
    """From the table that Snakemake prints."""
    counts = dict(re.findall(r"^(\w+) +(\d+)$", console, re.MULTILINE))
    return {rule: int(n) for rule, n in counts.items() if rule not in ("all", "total")}
