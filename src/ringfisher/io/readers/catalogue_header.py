"""Find a halo catalogue's header, and from it the separator and the columns."""

import re

from ringfisher.errors import InputError
from ringfisher.io.readers import text_table
from ringfisher.io.readers.text_table import ARCSEC, Header, letters

REQUIRED = ("x", "y", "mass")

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
}
_COLUMNS = {alias: column for column, aliases in _ALIASES.items() for alias in aliases}
_SOLAR = r"m(sun|sol|solar|odot|☉|⊙)|sol(ar)?mass(es)?"
_UNITS = {"x": (ARCSEC, "arcsec"), "y": (ARCSEC, "arcsec"), "mass": (_SOLAR, "Msun")}
# ECSV describes a column on one line, or with a line for each key.
_ECSV_KEY = re.compile(r"(?:^# *-? *\{?|, )(name|unit): ([^,}]+)")
_NUMBER_FIRST = re.compile(r"[\s\"|]*[+\-−]?[.,]?\d")


def find_header(lines: list[str]) -> Header:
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
            "no line names the columns x, y and mass. Give a text table with such a header."
        )
    number, separator, headings = found
    name = ""
    for above, line in enumerate(lines[:number], 1):
        for key, value in _ECSV_KEY.findall(line[:1000]):
            if key == "name":
                name = value.strip("'\" ")
            else:
                _check_unit(f"{name} [{value}]", above)
    return Header(number, separator, _columns(headings, number), headings)


def _is_data(line: str) -> bool:
    fields = re.split(r"[,;|\s]+", line)
    numbers = sum(bool(_NUMBER_FIRST.match(field)) for field in fields)
    return numbers >= 3 and 2 * numbers > len(fields)


def _names(line: str) -> tuple[str, list[str]] | None:
    """The separator and the headings, if the line is a header."""
    for separator, headings in text_table.possible_headings(line):
        if set(REQUIRED) <= {_parse(heading)[0] for heading in headings}:
            return separator, headings
    return None


def _parse(heading: str) -> tuple[str | None, str]:
    """The column that a heading stands for, and the unit that it states."""
    name, unit = text_table.name_and_unit(heading)
    return _COLUMNS.get(name), unit


def _check_unit(heading: str, line: int) -> None:
    column, unit = _parse(heading)
    if column in _UNITS and unit.strip():
        pattern, wanted = _UNITS[column]
        if not re.fullmatch(pattern, letters(unit)):
            raise InputError(f"line {line}: {column} is in {unit!r}. Convert it to {wanted}.")
    elif "log" in unit.lower() and column:
        raise InputError(f"line {line}: {heading!r} is a logarithm. Give the value itself.")


def _columns(headings: list[str], line: int) -> dict[str, int]:
    columns = text_table.positions(headings, lambda heading: _parse(heading)[0], line)
    for position in columns.values():
        _check_unit(headings[position], line)
    if "redshift" not in columns and "z" in map(letters, headings):
        raise InputError(
            f"line {line}: the column z could be a redshift or a third coordinate. "
            "Rename it `redshift`, or `depth` to have it ignored."
        )
    return columns
