"""The large matrices of a frozen dataclass are cached properties, so it is stored without them."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

T = TypeVar("T")


def knowing(value: T, **cached: Any) -> T:
    """With these properties filled in, where there is a cheaper way to them than its own."""
    vars(value).update(cached)
    return value


def forget(value: Any) -> None:
    """Frees what `value` and its fields have cached. Whatever is needed again is formed again."""
    if is_dataclass(value):
        for name in vars(value).keys() - {field.name for field in fields(value)}:
            del vars(value)[name]
        value = list(vars(value).values())
    for part in value if isinstance(value, list) else ():
        forget(part)
