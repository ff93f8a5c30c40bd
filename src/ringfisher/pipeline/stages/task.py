"""A job at work: where its files are, and how it is run."""

import importlib
import logging
import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ringfisher.errors import InputError
from ringfisher.io.readers.files import sha256
from ringfisher.io.storage.atomic import remove
from ringfisher.io.storage.chunks import BadChunkError, read_chunk, write_chunk
from ringfisher.pipeline.job import Job, leaves
from ringfisher.pipeline.run import Run

if TYPE_CHECKING:
    import torch

log = logging.getLogger(__name__)
T = TypeVar("T")


@dataclass(frozen=True)
class Task:
    run: Run
    job: Job

    def execute(self) -> None:
        started = time.perf_counter()
        log.info("%s %s", self.job.stage, self.job.name)
        for path in set(leaves(self.job.settings, Path)):
            if sha256(path) != self.run.checksums[path]:
                raise InputError(f"{path} has changed since the run started. Run again.")
        stage = importlib.import_module(f"ringfisher.pipeline.stages.{self.job.stage}")
        try:
            stage.run(self, **self.job.settings)
        except BadChunkError as error:
            remove(error.path)  # or the next run would take it for finished work again
            raise
        log.info("done in %.1f s", time.perf_counter() - started)

    def of(self, job: Job) -> "Task":
        return replace(self, job=job)

    def input(self, role: str) -> "Task":
        return self.of(self.job.inputs[role])

    @property
    def paths(self) -> list[Path]:
        return [self.run.config.output / output for output in self.job.outputs]

    @cached_property
    def device(self) -> "torch.device":
        from ringfisher.model.device import choose_device

        device = choose_device(self.run.config.device if self.job.cost.heavy else "cpu")
        log.info("device: %s", device)
        return device

    def read(self) -> dict[str, Any]:
        return read_chunk(self.paths[0], self.job.key)

    def write(self, content: Any) -> None:
        """A dict or a dataclass of arrays, tensors and small values."""
        from ringfisher.pipeline.records import flatten

        write_chunk(self.paths[0], self.job.key, flatten(content))

    def load(self, role: str, kind: type[T]) -> T:
        """The dataclass that an input holds, on this job's device."""
        from ringfisher.pipeline.records import restore

        return restore(kind, self.input(role).read(), self.device)
