"""A table of haloes, as scripts and spreadsheets save it."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.catalogue_header import (
    REQUIRED,
    UNITS,
    column_of,
    find_header,
    require_columns,
)
from ringfisher.io.readers.numerals import Numerals
from ringfisher.io.readers.tables import Schema, Table, open_table
from ringfisher.io.readers.text_table import NOT_GIVEN, WHITESPACE

MAX_MEGABYTES = 200
MAX_ROWS = 2_000_000
# A halo this near the lens in redshift is in its plane. Catalogues round their redshifts.
SAME_PLANE = 0.01

_NUMERIC = ("x", "y", "mass", "concentration", "redshift", "truncation")
_RANGES = {
    "mass": (1e3, 1e16, "Give M200 in Msun: not its logarithm, nor in another unit"),
    "concentration": (0.1, 1e4, "Correct it, or leave it blank"),
    "redshift": (0, 100, "Correct it, or leave it blank"),
    "truncation": (1e-9, 1e6, "Give r_t/r_s, or leave it blank"),
}


@dataclass(frozen=True)
class Catalogue:
    position: np.ndarray  # [halo, 2] (x, y) arcsec from the image centre
    mass: np.ndarray  # [halo] M200 in solar masses
    concentration: np.ndarray  # [halo] NaN where not given
    realization: np.ndarray  # [halo] from 0, in order of first appearance
    realizations: int  # counting those without a halo
    redshift: np.ndarray  # [halo] NaN where not given
    truncation: np.ndarray  # [halo] r_t/r_s; NaN where not given
    notes: list[str] = field(default_factory=list)  # what was made of the file, a line each


def read_catalogue(path: Path) -> Catalogue:
    """Columns x, y and mass; optionally concentration, truncation, realization and redshift."""
    with open_table(path, Schema(column_of, find_header, UNITS, MAX_MEGABYTES)) as table:
        require_columns(table)
        haloes = _read_rows(table)
    return replace(haloes, notes=[f"{path.name}: {note}" for note in _notes(haloes, table)])


def _notes(haloes: Catalogue, table: Table) -> Iterator[str]:
    yield f"{len(haloes.mass):,} haloes in {haloes.realizations:,} realisation(s)"
    yield from table.notes()
    if blank := np.isnan(haloes.concentration).sum():
        yield f"{blank:,} haloes have no concentration, and take the usual one for their mass"
    if "redshift" in table.columns and (blank := np.isnan(haloes.redshift).sum()):
        yield f"{blank:,} haloes have no redshift, and lie in the lens plane"


def _read_rows(table: Table) -> Catalogue:
    numerals = Numerals(table.noun)
    values, realization = array("d"), array("q")
    labels: dict[str | float, int] = {}
    empty: list[tuple[str, str | float]] = []
    for line, row in _rows(table):
        where = f"{table.noun} {line}"
        label = _label(row.pop("realization"), where) if "realization" in row else ""
        index = labels.setdefault(label, len(labels))
        if label != "" and not any(row.get(column) for column in REQUIRED):
            empty.append((where, label))
            continue
        values.extend([_value(row.get(name, ""), name, line, numerals) for name in _NUMERIC])
        realization.append(index)
    numerals.finish()
    if not labels:
        raise InputError(f"there is no row below the header on {table.header}. Add haloes.")
    filled = set(realization)
    if filled and all(isinstance(key, float) for key, n in labels.items() if n in filled):
        # A footer must not count as one more realisation, which would lower every mean.
        for where, label in empty:
            if isinstance(label, str):
                raise InputError(
                    f"{where}: {label[:40]!r} is neither a halo nor a realisation's number. "
                    "Remove the line, or begin it with #."
                )
    numbers = np.array(values).reshape(-1, len(_NUMERIC))
    mass, concentration, redshift, truncation = numbers[:, 2:].T.copy()
    position, member = numbers[:, :2].copy(), np.array(realization)
    return Catalogue(position, mass, concentration, member, len(labels), redshift, truncation)


def _rows(table: Table) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's number, and its text in the columns that we use."""
    for count, row in enumerate(table.rows, 1):
        if count > MAX_ROWS:
            raise InputError(
                f"there are more than {MAX_ROWS:,} rows. Keep fewer realisations or haloes."
            )
        # Where separators are visible, stray text without any is no label.
        lone = len(row.fields) == 1 and (table.separator == WHITESPACE or row.fields[0].isdigit())
        if lone and table.columns.get("realization") == 0:
            row.fields.extend([""] * (len(table.headings) - 1))
        yield row.number, table.cells(row)


def _label(text: str, where: str) -> str | float:
    """A number where possible, so that 1, 01 and 1.0 are one realisation."""
    if text.lower() in NOT_GIVEN or text.startswith("#"):
        raise InputError(f"{where}: the realization is {text!r}. Label every row.")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    # Long seeds would be rounded together, and 1.1 and 1.10 may be different names.
    return number if number.is_integer() and abs(number) < 2**53 and "_" not in text else text


def _value(text: str, column: str, line: int, numerals: Numerals) -> float:
    if column not in REQUIRED and text.lower() in NOT_GIVEN:
        return math.nan
    value = numerals.read(text, line, column)
    if column in _RANGES:
        low, high, fix = _RANGES[column]
        if not low <= value <= high:
            raise InputError(
                f"{numerals.noun} {line}: {column} is {text!r}, read as {value:g}, which is "
                f"outside {low:g} to {high:g}. {fix}."
            )
    return value
