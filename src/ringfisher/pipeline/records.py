"""Dataclasses of tensors as the flat content of a chunk, and back."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor

from ringfisher.io.storage.chunks import Chunk
from ringfisher.model import sparse
from ringfisher.model.mass.macro import MacroModel

T = TypeVar("T")


def flatten(value: Any, name: str = "") -> dict[str, Any]:
    """Nested fields become dotted names, tensors become arrays, and the rest stays as it is."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, list) and value and dataclasses.is_dataclass(value[0]):
        value = {"count": len(value)} | {str(index): item for index, item in enumerate(value)}
    elif isinstance(value, Tensor) and value.is_sparse_csr:
        value = {
            "pointers": value.crow_indices(),
            "columns": value.col_indices(),
            "values": value.values(),
            "width": value.shape[1],
        }
    elif name:
        return {name: value.cpu().numpy() if isinstance(value, Tensor) else value}
    flat: dict[str, Any] = {}
    for part, item in value.items():
        flat |= flatten(item, f"{name}.{part}" if name else part)
    return flat


def restore(kind: type[T], flat: Mapping[str, Any], device: torch.device, name: str = "") -> T:
    """The inverse of `flatten`, led by the annotations of the dataclass `kind`."""
    value: Any
    inner = typing.get_args(kind)
    if f"{name}.count" in flat and typing.get_origin(kind) is list:
        count = flat[f"{name}.count"]
        value = [restore(inner[0], flat, device, f"{name}.{index}") for index in range(count)]
    elif type(None) in inner and name not in flat:  # an optional dataclass that is there
        value = restore(inner[0], flat, device, name)
    elif dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        parts = {
            field.name: restore(hints[field.name], flat, device, f"{name}.{field.name}".lstrip("."))
            for field in dataclasses.fields(kind)
        }
        value = kind(**parts)
    elif f"{name}.pointers" in flat:
        pointers, columns, values = (
            torch.as_tensor(flat[f"{name}.{part}"], device=device)
            for part in ("pointers", "columns", "values")
        )
        value = sparse.from_parts(pointers, columns, values, flat[f"{name}.width"])
    elif typing.get_origin(kind) is tuple:
        value = tuple(flat[name])
    elif hasattr(kind, "_fields"):  # a named tuple
        value = kind(*flat[name])
    else:
        value = torch.as_tensor(flat[name], device=device) if kind is Tensor else flat[name]
    return typing.cast(T, value)


def stored_macro(chunk: Chunk, device: torch.device) -> MacroModel:
    """From a lens's rays, or from its fit."""
    content = chunk.read()
    return restore(
        MacroModel, content, device, "macro" if "macro.names" in content else "record.macro"
    )
