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


def _find_header(lines: list[str]) -> Header:
    number, separator, headings = text_table.best_headings(lines, _column, set(REQUIRED))
    if not number:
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
        text_table.require_arcsec(headings, columns, column, number)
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
