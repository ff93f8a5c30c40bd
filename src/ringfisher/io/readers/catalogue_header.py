"""Find a halo catalogue's header, and from it the separator and the columns."""

import csv
import re
from dataclasses import dataclass

from ringfisher.errors import InputError

REQUIRED = ("x", "y", "mass")
WHITESPACE = " "

_SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
# Spelled as `_letters` leaves them.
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
_ARCSEC = r"arcsec(ond)?s?|as|\"|''|″"
_SOLAR = r"m(sun|sol|solar|odot|☉|⊙)|sol(ar)?mass(es)?"
_UNITS = {"x": (_ARCSEC, "arcsec"), "y": (_ARCSEC, "arcsec"), "mass": (_SOLAR, "Msun")}
_NAME_AND_UNIT = re.compile(r"([^\[(]*)[\[(](.*)[\])]|(.*?)[_ /]+(arcsec|m_?sun)", re.IGNORECASE)
_WORD_AND_UNIT = re.compile(r"[^\s\[(]+(?:\s*[\[(][^\])]{0,200}[\])])?")
# ECSV describes a column on one line, or with a line for each key.
_ECSV_KEY = re.compile(r"(?:^# *-? *\{?|, )(name|unit): ([^,}]+)")
_NUMBER_FIRST = re.compile(r"[\s\"|]*[+\-−]?[.,]?\d")


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1
    separator: str
    width: int  # fields in a row
    columns: dict[str, int]  # the position of each column that we use
    headings: list[str]


def split(line: str, separator: str) -> list[str]:
    """The fields of one line, unquoted and trimmed."""
    if '"' not in line:
        fields = line.split(None if separator == WHITESPACE else separator)
    else:
        line = " ".join(line.split()) if separator == WHITESPACE else line
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    return [field.strip() for field in fields]


def find_header(lines: list[str]) -> Header:
    """The first plain line that names x, y and mass, or else the last such comment."""
    found = None
    for number, line in enumerate(lines[:10_000], 1):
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
    return Header(number, separator, len(headings), _columns(headings, number), headings)


def _is_data(line: str) -> bool:
    fields = re.split(r"[,;|\s]+", line)
    numbers = sum(bool(_NUMBER_FIRST.match(field)) for field in fields)
    return numbers >= 3 and 2 * numbers > len(fields)


def _names(line: str) -> tuple[str, list[str]] | None:
    """The separator and the headings, if the line is a header."""
    line = re.sub(r"^ *#+ *(columns: *)?", "", line[:100_000], flags=re.IGNORECASE)
    for separator in _SEPARATORS:
        if separator == WHITESPACE:
            headings = [word.strip('"') for word in _WORD_AND_UNIT.findall(line)]
            if any(re.search("[,;|]", heading) for heading in headings):
                return None  # a sentence
        else:
            headings = split(line, separator)
        if set(REQUIRED) <= {_parse(heading)[0] for heading in headings}:
            while not headings[-1]:
                headings.pop()
            return separator, headings
    return None


def _letters(text: str) -> str:
    return re.sub(r"[\s_\-{}$\\]", "", text.lower())


def _parse(heading: str) -> tuple[str | None, str]:
    """The column that a heading stands for, and the unit that it states."""
    match = _NAME_AND_UNIT.fullmatch(heading[:200])
    name, unit = (
        (match[1] or match[3] or "", match[2] or match[4] or "") if match else (heading, "")
    )
    return _COLUMNS.get(_letters(name)), unit


def _check_unit(heading: str, line: int) -> None:
    column, unit = _parse(heading)
    if column in _UNITS and unit.strip():
        pattern, wanted = _UNITS[column]
        if not re.fullmatch(pattern, _letters(unit)):
            raise InputError(f"line {line}: {column} is in {unit!r}. Convert it to {wanted}.")
    elif "log" in unit.lower() and column:
        raise InputError(f"line {line}: {heading!r} is a logarithm. Give the value itself.")


def _columns(headings: list[str], line: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    for position, heading in enumerate(headings):
        column = _parse(heading)[0]
        if column in columns:
            raise InputError(
                f"line {line}: {headings[columns[column]]!r} and {heading!r} both stand for "
                f"{column}. Rename or remove one."
            )
        if column:
            _check_unit(heading, line)
            columns[column] = position
    if "redshift" not in columns and "z" in map(_letters, headings):
        raise InputError(
            f"line {line}: the column z could be a redshift or a third coordinate. "
            "Rename it `redshift`, or `depth` to have it ignored."
        )
    return columns
