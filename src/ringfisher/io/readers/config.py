"""Reading the configuration, from YAML in which the schema alone decides what is a number.

YAML 1.1 would take `1e-2` for text, `010` for eight and a lens called `no` for false.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import yaml
from pydantic import TypeAdapter

from ringfisher.errors import InputError, no_lens_left
from ringfisher.io.readers.files import read_text
from ringfisher.io.readers.sample import read_sample
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.lenses import Lens
from ringfisher.io.settings.section import validate


def load_config(path: str | Path | None = None, **overrides: Any) -> Config:
    """The defaults, changed by the YAML file at `path` and then by `overrides`.

    Sections merge key by key, but a table of `lenses`, `models` or `bands` replaces the one
    before it. A path is relative to the file that names it, or else to the working directory.
    """
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"path is of type {type(path).__name__}. Give a file, or use keywords.")
    return load_layers([] if path is None else [Path(path).expanduser()], overrides)


def load_layers(paths: list[Path], overrides: Mapping[str, Any]) -> Config:
    """`load_config` for any number of files, each changing the ones before it."""
    values: dict[str, Any] = {}
    origin = ", ".join(map(str, paths)) or "configuration"
    for layer in (*map(read_yaml, paths), overrides):
        # config.yaml spells the defaults out, and a sample given on top of it replaces them too.
        if layer.get("sample") and _are_default(values.get("lenses")):
            del values["lenses"]
        # Likewise, these headings switch on what config.yaml has off.
        for key in ("search", "completeness", "posterior", "limits"):
            if key in layer and isinstance(values.get(key), Mapping):
                values[key] = {k: v for k, v in values[key].items() if k != "enabled"}
        values = merge(values, layer)
    if isinstance(values.get("sample"), str | os.PathLike):
        values |= _with_sample(values["sample"], values.get("lenses") or {}, origin)
    return validate(Config, values, origin)


def _are_default(lenses: Any) -> bool:
    field = Config.model_fields["lenses"]
    try:
        return bool(TypeAdapter(dict[str, Lens]).validate_python(lenses) == field.default)
    except ValueError:
        return False


def _with_sample(table: str | os.PathLike[str], own: Any, origin: str) -> dict[str, Any]:
    """The keys `sample` and `lenses`, with the table's rows after the configuration's `own`."""
    if not str(table).strip() or "\0" in str(table):
        raise InputError(f"{origin}: sample: give a path")
    # Not resolved: the table's paths are from where it seems to be, even if it is a link.
    path = getattr(table, "folder", Path.cwd()) / os.path.expanduser(table)  # noqa: PTH111
    sample, entries = read_sample(path)
    if not isinstance(own, Mapping):
        return {"sample": sample}  # the schema says what is wrong with `lenses`
    for name in own:
        if str(name) in sample.rows:
            raise InputError(f"{origin}: '{name}' is in both lenses and {path}. Rename one.")
    if not own and not entries:
        raise no_lens_left(sample.rows)
    return {"sample": sample, "lenses": {**own, **entries}}


# Tables of named entries, which replace the one before them.
WHOLE = ("lenses", "models", "bands")


def merge(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both = isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        merged[key] = merge(old[key], value) if both and key not in WHOLE else value
    return merged


MAX_MEGABYTES = 1
# Where text pasted from a web page has no-break spaces, which YAML takes for letters.
_SPACING = re.compile(r"^[ \xa0-]+|[:,][ \xa0]+", re.MULTILINE)


class _Text(str):
    """Text that remembers its file's folder, in case the schema takes it for a path."""

    folder: Path


class _Loader(yaml.SafeLoader):
    folder: Path
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_scalar(self, node: Any) -> _Text:
        text = _Text(super().construct_scalar(node))
        text.folder = self.folder
        return text

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice; keep one",
                        problem_mark=key.start_mark,
                    )
                seen.add(key.value)
        return node


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_MEGABYTES)
    text = _SPACING.sub(lambda spacing: spacing[0].replace("\xa0", " "), text)
    try:
        loader = _Loader(text)
        loader.folder = path.absolute().parent
        values = loader.get_single_data()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = " Indent with spaces, not tabs." if "\t" in text else ""
        raise InputError(f"{path}, line {line}: {error.problem}. Mend the YAML.{hint}") from None
    except Exception:  # a tag such as !!int fails with whatever its conversion raises
        raise InputError(f"{path} is not YAML text. Is it the right file?") from None
    if not isinstance(values, dict | None):
        raise InputError(f"{path} should hold `key: value` lines. Is it the right file?")
    return values or {}
