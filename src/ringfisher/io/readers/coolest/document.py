"""The JSON of a COOLEST file. Every value knows where it stands, for the sake of messages."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ringfisher.errors import InputError
from ringfisher.io.readers.files import read_text
from ringfisher.io.readers.packing import Member, Readable, is_archive, read_archive

MAX_MEGABYTES = 50
# No quantity of a lens is larger, or smaller than its inverse. Within that, nothing overflows.
LARGEST = 1e50


@dataclass(frozen=True)
class Node:
    """A value in the document. An absent key is a Node whose value is None."""

    value: Any
    file: Readable
    where: str = ""
    packed: Mapping[str, Member] = field(default_factory=dict, compare=False)  # in its archive

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.file}: {self.where or 'the document'} {problem}")

    def note(self, text: str) -> str:
        return f"{self.file.name}: {text}"

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Node":
        if not isinstance(self.value, dict | None) or self._is_pickled():
            raise self._not("an object")
        where = f"{self.where}.{key}".lstrip(".")
        return replace(self, value=(self.value or {}).get(key), where=where)

    def __iter__(self) -> Iterator["Node"]:
        if not isinstance(self.value, list | None):
            raise self._not("a list")
        for index, value in enumerate(self.value or []):
            yield replace(self, value=value, where=f"{self.where}[{index}]")

    def at_most(self, count: int) -> list["Node"]:
        """The entries of a list, each of which takes time."""
        if len(entries := list(self)) > count:
            raise self.error(f"has {len(entries):,} entries. Keep at most {count}.")
        return entries

    def children(self) -> list["Node"]:
        """The entries of a list or of an object; none for anything else."""
        if isinstance(self.value, dict) and not self._is_pickled():
            return [self[key] for key in self.value]
        return list(self) if isinstance(self.value, list) else []

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._not("text")
        if not self.value.strip().replace("\xa0", " ").isprintable():
            raise self._not("printable text")
        return self.value.strip()

    def number(self, low: float = -LARGEST, high: float = LARGEST) -> float:
        """A finite number from `low` to `high`."""
        if type(self.value) not in (int, float) or not abs(self.value) <= sys.float_info.max:
            raise self._not("a number")
        if not low <= self.value <= high:
            raise self.error(f"is {self.value:g}. Give a value from {low:g} to {high:g}.")
        return float(self.value) if abs(self.value) * LARGEST >= 1 else 0.0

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
    """From a JSON file, or from an archive that holds one."""
    file: Readable = path
    packed = {}
    if is_archive(path):
        packed = read_archive(path)
        file = _model_in(packed, path)
    text = read_text(file, MAX_MEGABYTES)
    try:
        root = Node(json.loads(text, object_pairs_hook=_plain), file, packed=packed)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}: not valid JSON ({error.msg}). "
            "Give the .json file of a COOLEST model, or the archive that holds it."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: {error}. Export the model again.") from None
    if not isinstance(root.value, dict) or "lensing_entities" not in root.value:
        raise root.error("has no lensing_entities. Give the .json file of a COOLEST model.")
    return root


def _model_in(packed: dict[str, Member], archive: Path) -> Member:
    models = [
        name
        for name, member in packed.items()
        # Without its zeros, UTF-16 is searched like UTF-8.
        if name.lower().endswith(".json")
        and b'"lensing_entities"' in member.content.replace(b"\0", b"")
    ]
    # COOLEST saves a pickled copy beside the plain one.
    models = [name for name in models if not name.endswith("_pyAPI.json")] or models
    if len(models) != 1:
        found = ", ".join(models[:5]) or "no .json file has lensing_entities"
        raise InputError(
            f"{archive} holds {len(models)} COOLEST models ({found}). "
            "Unpack it, and give the .json file that you want."
        )
    return packed[models[0]]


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
