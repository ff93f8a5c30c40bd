"""The JSON of a COOLEST file. Every value knows where it stands, for the sake of messages."""

import json
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ringfisher.errors import InputError
from ringfisher.io.readers.files import read_text

MAX_MEGABYTES = 50


@dataclass(frozen=True)
class Node:
    """A value in the document. An absent key is a Node whose value is None."""

    value: Any
    file: Path
    where: str = ""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.file}: {self.where or 'the document'} {problem}")

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Node":
        if not isinstance(self.value, dict | None) or self._is_pickled():
            raise self._not("an object")
        return Node((self.value or {}).get(key), self.file, f"{self.where}.{key}".lstrip("."))

    def __iter__(self) -> Iterator["Node"]:
        if not isinstance(self.value, list | None):
            raise self._not("a list")
        for index, value in enumerate(self.value or []):
            yield Node(value, self.file, f"{self.where}[{index}]")

    def children(self) -> list["Node"]:
        """The entries of a list or of an object; none for anything else."""
        if isinstance(self.value, dict) and not self._is_pickled():
            return [self[key] for key in self.value]
        return list(self) if isinstance(self.value, list) else []

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._not("text")
        return self.value.strip()

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        """A finite number from `low` to `high`."""
        if type(self.value) not in (int, float) or not abs(self.value) <= sys.float_info.max:
            raise self._not("a number")
        if not low <= self.value <= high:
            raise self.error(f"is {self.value:g}. Give a value from {low:g} to {high:g}.")
        return float(self.value)

    def positive(self) -> float:
        if self.number() <= 0:
            raise self.error(f"is {self.value:g}. Give a positive value.")
        return self.number()

    def flag(self, default: bool) -> bool:
        if self and self.value not in (True, False):
            raise self._not("true or false")
        return bool(self.value) if self else default

    def estimate(self, parameter: str) -> "Node":
        """The point estimate of one of this profile's parameters."""
        return self["parameters"][parameter]["point_estimate"]["value"]

    def angle(self, parameter: str) -> float:
        """A position angle in radians from +x, in [−π/2, π/2). COOLEST gives degrees from +y."""
        return math.radians(self.estimate(parameter).number() % 180 - 90)

    def _is_pickled(self) -> bool:
        return isinstance(self.value, dict) and bool({"py/id", "py/reduce"} & self.value.keys())

    def _not(self, wanted: str) -> InputError:
        if not self:
            return self.error(f"is missing or null. Give {wanted} there.")
        if self._is_pickled():
            return self.error(
                "is a pickled object or a reference to one, which is not read. "
                "Save the model as plain JSON, with COOLEST's `dump_simple`."
            )
        return self.error(f"is {json.dumps(self.value)[:60]}. Give {wanted} there.")


def read_document(path: Path) -> Node:
    text = read_text(path, MAX_MEGABYTES)
    try:
        root = Node(json.loads(text, object_pairs_hook=_plain), path)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). "
            "Give the .json file of a COOLEST model, unpacked if it came in an archive."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}. Export the model again.") from None
    if not isinstance(root.value, dict) or "lensing_entities" not in root.value:
        raise root.error("has no lensing_entities. Give the .json file of a COOLEST model.")
    return root


def _plain(pairs: list[tuple[str, Any]]) -> Any:
    """An object without jsonpickle's wrappers. Nothing is unpickled, as that would run code."""
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries and entries[key] != value:
            raise ValueError(f"the key {key!r} is given twice, with different values")
        entries[key] = value
    for wrapper in ("py/seq", "py/tuple", "py/state"):
        if wrapper in entries:
            return entries[wrapper]
    if python_class := str(entries.pop("py/object", "")):
        if python_class.startswith("numpy.") and "value" in entries:
            return entries["value"]
        entries.setdefault("type", python_class.rpartition(".")[2])
    return entries
