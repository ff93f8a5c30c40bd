"""A halo catalogue's columns, and the line that names them."""

import re

from ringfisher.errors import InputError
from ringfisher.io.readers import text_table
from ringfisher.io.readers.column_units import ARCSEC, NUMBER, SOLAR_MASS
from ringfisher.io.readers.tables import Table
from ringfisher.io.readers.text_table import letters

REQUIRED = ("x", "y", "mass")
UNITS = {"x": ARCSEC, "y": ARCSEC, "mass": SOLAR_MASS} | dict.fromkeys(
    ("concentration", "redshift", "truncation"), NUMBER
)

# Spelled as `letters` leaves them.
_ALIASES = {
    "x": ("x", "centerx", "centrex", "xcenter", "xcentre"),
    "y": ("y", "centery", "centrey", "ycenter", "ycentre"),
    "mass": ("mass", "m", "m200", "m200c", "mass200", "halomass"),
    "concentration": ("concentration", "c", "c200", "c200c", "conc"),
    "realization": (
        *("realization", "realisation", "realizations", "realisations"),
        *("realizationid", "realisationid"),
    ),
    "redshift": ("redshift", "zhalo", "haloredshift"),
    "truncation": ("truncation",),
}
_COLUMNS = {alias: column for column, aliases in _ALIASES.items() for alias in aliases}
_NUMBER_FIRST = re.compile(r"[\s\"|]*[+\-−]?[.,]?\d")


def column_of(heading: str) -> str | None:
    return _COLUMNS.get(text_table.name_and_unit(heading)[0])


def find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The first plain line that names x, y and mass, or else the last such comment."""
    found = None
    for number, line in enumerate(lines[: text_table.HEADER_LINES], 1):
        comment = line.lstrip().startswith("#")
        if names := _names(line):
            found = number, *names
            if not comment:
                break
        elif not comment and _is_data(line):
            if found is None:
                raise InputError(
                    f"line {number}: no header above {line[:60]!r} names the columns x, y and "
                    "mass. Add one, with x and y in arcsec and mass in Msun, not its logarithm."
                )
            break
    if found is None:
        raise InputError(
            "no line names the columns x, y and mass. Give a table with such a header."
        )
    return found


def require_columns(table: Table) -> None:
    if missing := [column for column in REQUIRED if column not in table.columns]:
        raise InputError(
            f"{table.header}: the table has no column {' or '.join(missing)}. Add or rename one; "
            f"it has {', '.join(map(repr, table.headings))[:200]}."
        )
    if "redshift" not in table.columns and "z" in map(letters, table.headings):
        raise InputError(
            f"{table.header}: the column z could be a redshift or a third coordinate. "
            "Rename it `redshift`, or `depth` to have it ignored."
        )


def _is_data(line: str) -> bool:
    fields = re.split(r"[,;|\s]+", line)
    numbers = sum(bool(_NUMBER_FIRST.match(field)) for field in fields)
    return numbers >= 3 and 2 * numbers > len(fields)


def _names(line: str) -> tuple[str, list[str]] | None:
    """The separator and the headings, if the line is a header."""
    for separator, headings in text_table.possible_headings(line):
        if set(REQUIRED) <= set(map(column_of, headings)):
            return separator, headings
    return None
