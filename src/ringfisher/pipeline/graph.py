"""The jobs of a run, as they are added."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ringfisher.pipeline import costs
from ringfisher.pipeline.costs import Cost
from ringfisher.pipeline.job import Job, fingerprint
from ringfisher.pipeline.run import Run


class Graph:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.jobs: dict[str, Job] = {}  # by name; a job comes after those it needs
        self._by_key: dict[str, Job] = {}

    def chunk(
        self, stage: str, label: str, cost: Cost, inputs: Mapping[str, Any], /, **settings: Any
    ) -> Job:
        """A job that writes one chunk. Asking twice for the same work gives the same job."""
        key = self._key(stage, settings, inputs)
        if key not in self._by_key:
            name = f"{re.sub(r'[^A-Za-z0-9.]+', '-', label)[:60].strip('-.') or stage}.{key}"
            output = f"chunks/{stage}/{name}.zarr.zip"
            self._add(Job(stage, name, key, settings, inputs, (output,), cost))
        return self._by_key[key]

    def download(self, url: str, checksum: str | None) -> Job:
        """Keyed without the code, so that no update fetches the picture again."""
        settings = {"url": url, "checksum": checksum}
        key = fingerprint(settings, str)
        return self._add(Job("fetch", key, key, settings, {}, (f"inputs/{key}",), costs.light()))

    def product(
        self,
        stage: str,
        name: str,
        outputs: Sequence[str],
        cost: Cost,
        inputs: Mapping[str, Any],
        /,
        **settings: Any,
    ) -> Job:
        """A job whose files have fixed names: a store, a table or a figure.

        It needs a stamp, an empty file named by its key, whose job deletes the stamps of other
        keys. So it reruns when its key changes, even to an older one whose chunks are still
        there, and even when Snakemake's own records are lost.
        """
        code = self.run.figure_code if stage == "figure" else ""
        key = self._key(stage, name, outputs, settings, inputs, code)
        stamp = f"{name}.{key}"
        inputs = {
            **inputs,
            "stamp": self._add(
                Job("stamp", stamp, stamp, {}, {}, (f"chunks/stamp/{stamp}",), costs.light())
            ),
        }
        return self._add(Job(stage, name, key, settings, inputs, tuple(outputs), cost))

    def _key(self, *parts: Any) -> str:
        return fingerprint([self.run.science_code, *parts], self.run.checksums.__getitem__)

    def _add(self, job: Job) -> Job:
        job = self._by_key.setdefault(job.key, job)
        if self.jobs.setdefault(job.name, job) is not job:
            raise RuntimeError(f"two jobs are called {job.name}")
        return job
