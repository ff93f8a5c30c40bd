"""Dataclasses of tensors as the flat content of a chunk, and back."""

import dataclasses
import importlib
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from pydantic import BaseModel
from torch import Tensor

from ringfisher.errors import StorageError
from ringfisher.model import sparse

T = TypeVar("T")


def flatten(value: Any, name: str = "") -> dict[str, Any]:
    """Nested fields become dotted names, tensors become arrays, and the rest stays as it is."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        value = fields | (
            {"class": f"{type(value).__module__}.{type(value).__name__}"} if name else {}
        )
    elif isinstance(value, list) and value and dataclasses.is_dataclass(value[0]):
        value = {"length": len(value)} | {str(index): item for index, item in enumerate(value)}
    elif isinstance(value, Tensor) and value.is_sparse_csr:
        value = {
            "pointers": value.crow_indices(),
            "columns": value.col_indices(),
            "values": value.values(),
            "width": value.shape[1],
        }
    elif isinstance(value, BaseModel):
        return {name: value.model_dump_json()}
    elif name:
        return {name: value.cpu().numpy() if isinstance(value, Tensor) else value}
    flat: dict[str, Any] = {}
    for part, item in value.items():
        flat |= flatten(item, f"{name}.{part}" if name else part)
    return flat


def restore(kind: type[T], flat: Mapping[str, Any], device: torch.device, name: str = "") -> T:
    """The inverse of `flatten`, led by the annotations of the dataclass `kind`."""
    value: Any = flat.get(name)
    inner = typing.get_args(kind)
    if f"{name}.length" in flat and typing.get_origin(kind) is list:
        count = flat[f"{name}.length"]
        value = [restore(inner[0], flat, device, f"{name}.{index}") for index in range(count)]
    elif type(None) in inner and (name not in flat or isinstance(value, np.ndarray)):
        value = restore(inner[0], flat, device, name)
    elif dataclasses.is_dataclass(kind):
        own = _subclass(kind, flat[f"{name}.class"]) if name else kind
        hints, prefix = typing.get_type_hints(own), f"{name}." * bool(name)
        names = [field.name for field in dataclasses.fields(own)]
        value = own(**{each: restore(hints[each], flat, device, prefix + each) for each in names})
    elif f"{name}.pointers" in flat:
        pointers, columns, values = (
            torch.as_tensor(flat[f"{name}.{part}"], device=device)
            for part in ("pointers", "columns", "values")
        )
        value = sparse.from_parts(pointers, columns, values, flat[f"{name}.width"])
    elif typing.get_origin(kind) is tuple:
        value = tuple(flat[name])
    elif kind is Tensor:
        value = torch.as_tensor(flat[name], device=device)
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        value = kind.model_validate_json(flat[name])
    else:
        value = flat[name]
    return typing.cast(T, value)


def _subclass(kind: type, path: str) -> Any:
    """A chunk can name only a class of ours, and a kind of what was asked for."""
    module, _, name = path.rpartition(".")
    found = (
        getattr(importlib.import_module(module), name) if module.startswith("ringfisher.") else None
    )
    if not (isinstance(found, type) and issubclass(found, kind)):
        raise StorageError(f"A chunk holds {path} in place of a {kind.__name__}. Delete chunks/.")
    return found
