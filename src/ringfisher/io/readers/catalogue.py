"""A table of haloes, as scripts and spreadsheets save it."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.catalogue_header import REQUIRED, find_header
from ringfisher.io.readers.files import read_text
from ringfisher.io.readers.numerals import Numerals
from ringfisher.io.readers.text_table import NOT_GIVEN, WHITESPACE, Header, rows

MAX_MEGABYTES = 200
MAX_ROWS = 2_000_000
# A halo this near the lens in redshift is in its plane. Catalogues round their redshifts.
SAME_PLANE = 0.01

_NUMERIC = ("x", "y", "mass", "concentration", "redshift")
_RANGES = {
    "mass": (1e3, 1e16, "Give M200 in Msun: not its logarithm, nor in another unit"),
    "concentration": (0.1, 1e4, "Correct it, or leave it blank"),
    "redshift": (0, 100, "Correct it, or leave it blank"),
}


@dataclass(frozen=True)
class Catalogue:
    position: np.ndarray  # [halo, 2] (x, y) arcsec from the image centre
    mass: np.ndarray  # [halo] M200 in solar masses
    concentration: np.ndarray  # [halo] NaN where not given
    realization: np.ndarray  # [halo] from 0, in order of first appearance
    realizations: int  # counting those without a halo
    redshift: np.ndarray  # [halo] NaN where not given
    notes: list[str] = field(default_factory=list)  # what was made of the file, a line each


def read_catalogue(path: Path) -> Catalogue:
    """Columns x, y and mass; optionally concentration, realization and redshift."""
    lines = read_text(path, MAX_MEGABYTES).split("\n")
    try:
        header = find_header(lines)
        haloes = _read_rows(lines, header)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(haloes, notes=[f"{path.name}: {note}" for note in _notes(haloes, header)])


def _notes(haloes: Catalogue, header: Header) -> Iterator[str]:
    yield f"{len(haloes.mass):,} haloes in {haloes.realizations:,} realisation(s)"
    yield from header.notes()
    if blank := np.isnan(haloes.concentration).sum():
        yield f"{blank:,} haloes have no concentration, and take the usual one for their mass"
    if "redshift" in header.columns and (blank := np.isnan(haloes.redshift).sum()):
        yield f"{blank:,} haloes have no redshift, and lie in the lens plane"


def _read_rows(lines: list[str], header: Header) -> Catalogue:
    numerals = Numerals()
    values, realization = array("d"), array("q")
    labels: dict[str | float, int] = {}
    empty: list[tuple[int, str | float]] = []
    for line, row in _rows(lines, header):
        label = _label(row.pop("realization"), line) if "realization" in row else ""
        index = labels.setdefault(label, len(labels))
        if label != "" and not any(row.get(column) for column in REQUIRED):
            empty.append((line, label))
            continue
        values.extend([_value(row.get(name, ""), name, line, numerals) for name in _NUMERIC])
        realization.append(index)
    numerals.finish()
    if not labels:
        raise InputError(f"there is no row below the header on line {header.line}. Add haloes.")
    filled = set(realization)
    if filled and all(isinstance(key, float) for key, n in labels.items() if n in filled):
        # A footer must not count as one more realisation, which would lower every mean.
        for line, label in empty:
            if isinstance(label, str):
                raise InputError(
                    f"line {line}: {label[:40]!r} is neither a halo nor a realisation's number. "
                    "Remove the line, or begin it with #."
                )
    table = np.array(values).reshape(-1, len(_NUMERIC))
    mass, concentration, redshift = table[:, 2:].T.copy()
    return Catalogue(
        table[:, :2].copy(), mass, concentration, np.array(realization), len(labels), redshift
    )


def _rows(lines: list[str], header: Header) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number, and its text in the columns that we use."""
    for count, (fields, line, text) in enumerate(rows(lines, header), 1):
        if count > MAX_ROWS:
            raise InputError(
                f"there are more than {MAX_ROWS:,} rows. Keep fewer realisations or haloes."
            )
        # Where separators are visible, stray text without any is no label.
        lone = len(fields) == 1 and (header.separator == WHITESPACE or fields[0].isdigit())
        if lone and header.columns.get("realization") == 0:
            fields += [""] * (len(header.headings) - 1)
        yield line, header.cells(fields, line, text)


def _label(text: str, line: int) -> str | float:
    """A number where possible, so that 1, 01 and 1.0 are one realisation."""
    if text.lower() in NOT_GIVEN or text.startswith("#"):
        raise InputError(f"line {line}: the realization is {text!r}. Label every row.")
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
                f"line {line}: {column} is {text!r}, read as {value:g}, which is outside "
                f"{low:g} to {high:g}. {fix}."
            )
    return value
