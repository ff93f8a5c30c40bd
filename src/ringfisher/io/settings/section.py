"""What every section of a settings file shares: field types, and how mistakes are worded."""

import difflib
import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapSerializer,
    model_validator,
)

from ringfisher.errors import InputError

T = TypeVar("T")
S = TypeVar("S", bound="Section")


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @classmethod
    def knows(cls, key: str) -> bool:
        return key in cls.model_fields

    @classmethod
    def expand(cls, values: Any) -> Any:
        """The table that a shorthand stands for."""
        return values

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        values = cls.expand(values)
        if values is None:  # a heading whose keys are all commented out
            return {}
        for key in values if isinstance(values, dict) else ():
            if not cls.knows(str(key)):
                raise ValueError(
                    f"unknown key '{key}'. {nearest(str(key), list(cls.model_fields))}"
                )
        return values


class Heading(Section):
    """A section that its heading alone switches on."""

    enabled: bool = True

    @classmethod
    def expand(cls, values: Any) -> Any:
        return {"enabled": values} if isinstance(values, bool | str) else values


def nearest(word: str, choices: list[str]) -> str:
    by_lower_case = {choice.lower(): choice for choice in choices}
    for match in difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[match]}'?"
    return f"Use one of: {', '.join(choices)}"


def validate(model: type[S], values: Any, origin: str) -> S:
    """`values` as a `model`, or an InputError naming `origin`, the first bad key and the fix."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
    # Positions in lists, and the members of a union that pydantic tried, are no keys.
    parts = [part for part in error["loc"] if isinstance(part, str)]
    key = ".".join(part for part in parts if not part.startswith(("constrained-", "[key]")))
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        problem = "is required; add it"
    elif error["input"] is None:
        problem = "is empty; give a value, or remove the line to take the default"
    elif error["type"] == "too_short":
        problem = "is empty; give at least one entry"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"should be a table of `key: value` entries, not {str(error['input'])[:60]!r}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')} (it is {str(error['input'])[:60]!r})"
        if error["type"].endswith("_parsing") and "," in str(error["input"]):
            problem += ". Write decimals with a point, and a list as [a, b]"
    raise InputError(f"{origin}: {key + ': ' if key else ''}{problem}")


def _as_list(value: Any) -> Any:
    if value is None:
        return []
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"{value} is listed {count} times; keep one")
    return values


def _whole_number(value: Any) -> Any:
    """Let 1e3 count as an integer."""
    try:
        return float(value) if isinstance(value, str) and "e" in value.lower() else value
    except ValueError:
        return value


def printable(name: str) -> str:
    if not name.strip() or len(name) > 100 or not name.replace("\xa0", " ").isprintable():
        raise ValueError("a name needs 1 to 100 printable characters; rename it")
    return name


def locate(path: Any) -> Path:
    """An absolute path. Text from a file is relative to that file's folder."""
    if not isinstance(path, str | Path) or not str(path).strip() or "\0" in str(path):
        raise ValueError("give a path")
    folder = getattr(path, "folder", Path.cwd())
    return (folder / os.path.expanduser(path)).resolve()  # noqa: PTH111 (it leaves ~unknown alone)


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[Integer, Field(ge=1)]
Name = Annotated[str, AfterValidator(printable)]
File = Annotated[Path, BeforeValidator(locate)]
# A list without repeats, for which one bare value may stand.
Several = Annotated[tuple[T, ...], BeforeValidator(_as_list), AfterValidator(_distinct)]
# The word `auto` in a file is None in the model.
Auto = Annotated[
    T | None,
    BeforeValidator(lambda value: None if isinstance(value, str) and value == "auto" else value),
    WrapSerializer(lambda value, dump: "auto" if value is None else dump(value)),
]
