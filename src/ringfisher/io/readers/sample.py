"""A table with one observed lens a row."""

import os
import re
from pathlib import Path
from typing import Any

from ringfisher.errors import InputError
from ringfisher.io.readers import text_table
from ringfisher.io.readers.files import read_text
from ringfisher.io.readers.numerals import Numerals
from ringfisher.io.readers.text_table import NOT_GIVEN, Header, letters, name_and_unit
from ringfisher.io.settings.config import Sample
from ringfisher.io.settings.lenses import Lens
from ringfisher.io.settings.section import printable, validate

MAX_MEGABYTES = 20
REQUIRED = ("name", "image", "noise", "psf", "z_lens", "z_source")
OPTIONAL = ("mask", "pixel_scale", "einstein_radius")

_COLUMNS = {letters(column): column for column in (*REQUIRED, *OPTIONAL)}
_FILES = ("image", "noise", "psf", "mask")
_ANGLE = re.compile(rf"({text_table.ARCSEC})((/|per)(px|pix|pixel))?")
_WITH_HDU = re.compile(r"(.+?)\s*\[\s*([^\[\]]+?)\s*\]")


def read_sample(path: Path) -> tuple[Sample, dict[str, dict[str, Any]]]:
    """The table's rows, and an entry of `lenses` for each one that is usable.

    A bad value spoils only its row. A fault in the table's shape or its names is refused.
    """
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    entries, problems, numerals = {}, {}, Numerals()
    try:
        header = _find_header(lines)
        for name, (line, cells) in _named_rows(lines, header).items():
            try:
                entries[name], problems[name] = _entry(cells, line, path.parent, numerals), ""
            except InputError as error:
                problems[name] = f"{path.name}, {error}"
        numerals.finish()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = [f"{path.name}: {note}" for note in (f"{len(problems):,} row(s)", *header.notes())]
    return Sample(file=path, rows=problems, notes=notes), entries


def _column(heading: str) -> str | None:
    return _COLUMNS.get(name_and_unit(heading)[0])


def _named(headings: list[str]) -> int:
    return len(set(REQUIRED) & set(map(_column, headings)))


def _find_header(lines: list[str]) -> Header:
    """The line that names most of the columns: the first plain one, or else the last comment."""
    best: tuple[int, int, str, list[str]] = (0, 0, "", [])
    for number, line in enumerate(lines[: text_table.HEADER_LINES], 1):
        separator, headings = max(text_table.possible_headings(line), key=lambda h: _named(h[1]))
        if (count := _named(headings)) >= max(2, best[0]):
            best = count, number, separator, headings
        if count == len(REQUIRED) and not line.lstrip().startswith("#"):
            break
    count, number, separator, headings = best
    if not count:
        raise InputError(
            f"no line names the columns {', '.join(REQUIRED)}. "
            "Give a text table with such a header."
        )
    columns = text_table.positions(headings, _column, number)
    if missing := [column for column in REQUIRED if column not in columns]:
        raise InputError(
            f"line {number}: the header has no column {' or '.join(missing)}. Add or rename one; "
            f"it has {', '.join(map(repr, headings))[:200]}."
        )
    for column in ("pixel_scale", "einstein_radius"):
        unit = name_and_unit(headings[columns[column]])[1] if column in columns else ""
        if unit.strip() and not _ANGLE.fullmatch(letters(unit)):
            raise InputError(f"line {number}: {column} is in {unit!r}. Convert it to arcsec.")
    return Header(number, separator, columns, headings)


def _named_rows(lines: list[str], header: Header) -> dict[str, tuple[int, dict[str, str]]]:
    found: dict[str, tuple[int, dict[str, str]]] = {}
    for fields, line, text in text_table.rows(lines, header):
        if fields == header.headings:  # two tables, one after the other
            continue
        cells = header.cells(fields, line, text)
        try:
            name = printable(cells.pop("name"))
        except ValueError as error:
            raise InputError(f"line {line}: {error}.") from None
        if name in found:
            raise InputError(
                f"lines {found[name][0]} and {line} are both named {name!r}. Rename or remove one."
            )
        found[name] = line, cells
    if not found:
        raise InputError(f"there is no row below the header on line {header.line}. Add lenses.")
    return found


def _entry(cells: dict[str, str], line: int, folder: Path, numerals: Numerals) -> dict[str, Any]:
    given = {column: text for column, text in cells.items() if text.lower() not in NOT_GIVEN}
    if empty := [column for column in REQUIRED[1:] if column not in given]:
        raise InputError(f"line {line}: no {' or '.join(empty)} is given. Fill it in.")
    values = {
        column: _plane(text, folder) if column in _FILES else numerals.read(text, line, column)
        for column, text in given.items()
    }
    entry: dict[str, Any] = {
        "observation": {key: values[key] for key in (*_FILES, "pixel_scale") if key in values},
        "redshifts": {"lens": values["z_lens"], "source": values["z_source"]},
    }
    if "einstein_radius" in values:
        entry["einstein_radius"] = values["einstein_radius"]
    validate(Lens, entry, f"line {line}")
    return entry


def _plane(text: str, folder: Path) -> dict[str, Any]:
    """A path, or `path[HDU]`. A file of exactly that name comes first."""
    # These two, unlike pathlib's, do not raise for an unknown user or a name that is too long.
    expand, exists = os.path.expanduser, os.path.exists
    if exists(folder / expand(text)):
        return {"file": folder / expand(text)}
    file, hdu = match.groups() if (match := _WITH_HDU.fullmatch(text)) else (text, None)
    if not exists(folder / expand(file)):
        file = file.replace("\\", "/")  # as Windows writes it
    return {"file": folder / expand(file), "hdu": hdu}
