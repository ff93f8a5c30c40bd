"""A job: one call of one stage, named by everything that its result depends on."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ringfisher.pipeline.costs import Cost


@dataclass(frozen=True, eq=False)
class Job:
    """`ringfisher.pipeline.stages.<stage>.run` is called with `settings`, and sees nothing else.

    `key` is a hash of the settings, of the contents of the files they name, of the inputs' keys
    and of the code. A chunk's file name holds its key, so a chunk can never be stale: another
    setting asks for another file.
    """

    stage: str
    name: str  # unique in a run, and safe in a path
    key: str
    settings: Mapping[str, Any]
    inputs: Mapping[str, Any]  # jobs, in lists and dicts to any depth
    outputs: tuple[str, ...]  # relative to the output folder
    cost: Cost

    @property
    def needs(self) -> list["Job"]:
        return list(dict.fromkeys(leaves(self.inputs, Job)))


def leaves(value: Any, kind: type) -> Iterator[Any]:
    """Every `kind` within nested lists, dicts and settings."""
    if isinstance(value, kind):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        for item in dict(value).values():
            yield from leaves(item, kind)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item, kind)


def fingerprint(value: Any, checksum: Callable[[Path], str]) -> str:
    """A hash in which a file stands for its contents, wherever it lies, and a job for its key."""

    def plain(item: Any) -> Any:
        if isinstance(item, Job):
            return item.key
        # Sorted, because a lens keeps its multipoles in the order in which they were written.
        return checksum(item) if isinstance(item, Path) else dict(sorted(dict(item).items()))

    return hashlib.sha256(json.dumps(value, default=plain).encode()).hexdigest()[:16]
