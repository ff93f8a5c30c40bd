"""Reading the configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ringfisher.inputs.yaml_file import read_yaml
from ringfisher.settings.config import Config
from ringfisher.settings.section import validate


def load_config(path: str | Path | None = None, **overrides: Any) -> Config:
    """The defaults, changed by the YAML file at `path` and then by `overrides`.

    Sections merge key by key, but a `lenses` or `populations.models` table replaces the one
    before it. A path is relative to the file that names it, or else to the working directory.
    """
    return load_layers([] if path is None else [Path(path).expanduser()], overrides)


def load_layers(paths: list[Path], overrides: Mapping[str, Any]) -> Config:
    """`load_config` for any number of files, each changing the ones before it."""
    values: dict[str, Any] = {}
    for path in paths:
        values = _merge(values, read_yaml(path))
    origin = ", ".join(map(str, paths)) or "configuration"
    return validate(Config, _merge(values, overrides), origin)


def _merge(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both = isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        merged[key] = _merge(old[key], value) if both and key not in ("lenses", "models") else value
    return merged
