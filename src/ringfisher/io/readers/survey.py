"""The simulated lenses of a survey: from a table, a seeded draw, or both."""

from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers import text_table
from ringfisher.io.readers.column_units import ARCSEC, MAGNITUDE, NUMBER, Unit
from ringfisher.io.readers.numerals import Numerals
from ringfisher.io.readers.tables import Schema, Table, open_table
from ringfisher.io.readers.text_table import NOT_GIVEN, letters, name_and_unit
from ringfisher.io.settings.limits import LEAST_GAP, SMALLEST_SOURCE, Survey, SurveyLens
from ringfisher.io.settings.section import printable, validate

MAX_MEGABYTES = 20
QUANTITIES = tuple(SurveyLens.model_fields)
_COLUMNS = {letters(column): column for column in ("name", *QUANTITIES)}
_RADII = ("einstein_radius", "source_radius")
_UNITS = (
    {name: MAGNITUDE if name.endswith("magnitude") else NUMBER for name in QUANTITIES}
    | dict.fromkeys(_RADII, ARCSEC)
    | {"source_offset": Unit("1", "Give it in Einstein radii, with no unit")}
)

Rows = dict[str, tuple[str, dict[str, float]]]  # by name: where it is from, and what it gives


def survey_lenses(survey: Survey, seed: int, notes: list[str]) -> dict[str, SurveyLens]:
    """A lens depends on the seed and its place alone, so a longer survey keeps the first ones."""
    rows: Rows = {str(i + 1): ("survey", {}) for i in range(survey.lenses or 0)}
    if survey.table:
        rows = _read(survey.table, notes)
    return {
        name: validate(SurveyLens, _drawn(survey, given, [seed, index]), origin)
        for index, (name, (origin, given)) in enumerate(rows.items())
    }


def _drawn(survey: Survey, given: dict[str, float], seed: list[int]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, share in zip(
        QUANTITIES, np.random.default_rng(seed).random(len(QUANTITIES)), strict=True
    ):
        low, high = getattr(survey, name)
        if name == "z_source":
            low = min(max(low, values["z_lens"] + LEAST_GAP), high)
        value = low * (high / low) ** share if name in _RADII else low + share * (high - low)
        # Rounded, so that another processor's last digits rerun no job.
        values[name] = given.get(name, round(float(value), 5))
    return values


def _read(path: Path, notes: list[str]) -> Rows:
    found: Rows = {}
    with open_table(path, Schema(_column, _find_header, _UNITS, MAX_MEGABYTES)) as table:
        _require_columns(table)
        numerals = Numerals(table.noun)
        for row in table.rows:
            if row.fields == table.headings:  # two tables, one after the other
                continue
            cells, where = table.cells(row), f"{table.noun} {row.number}"
            try:
                name = printable(cells.pop("name", str(len(found) + 1)))
            except ValueError as error:
                raise InputError(f"{where}: {error}.") from None
            if name in found:
                raise InputError(f"{where}: an earlier lens is named {name!r} too. Rename one.")
            given = {k: v for k, v in cells.items() if v.lower() not in NOT_GIVEN}
            values = {k: numerals.read(text, row.number, k) for k, text in given.items()}
            found[name] = f"{path}, {where}", values
        numerals.finish()
        if not found:
            raise InputError(f"there is no row below the header on {table.header}. Add lenses.")
    drawn = [name for name in QUANTITIES if any(name not in row for _, row in found.values())]
    said = [f"{len(found):,} lens(es)", *table.notes(), f"drawn: {', '.join(drawn) or 'nothing'}"]
    # A population that was written with two decimals has radii of zero.
    if points := [r for _, r in found.values() if 0 <= r.get("source_radius", 1) < SMALLEST_SOURCE]:
        said.append(f"{len(points):,} source(s) under {SMALLEST_SOURCE:g}″ are taken as that large")
    for point in points:
        point["source_radius"] = SMALLEST_SOURCE
    notes += [f"{path.name}: {note}" for note in said]
    return found


def _column(heading: str) -> str | None:
    return _COLUMNS.get(name_and_unit(heading)[0])


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    number, separator, headings = text_table.best_headings(lines, _column, {"einstein_radius"})
    return number, separator or ",", headings


def _require_columns(table: Table) -> None:
    if "einstein_radius" not in table.columns:
        raise InputError(
            "no line names the column einstein_radius. Give a table with it, and with any "
            f"of {', '.join(QUANTITIES[1:])}."
        )
    # A misspelt column that was passed over would be drawn at random instead.
    unknown = [heading for heading in table.headings if heading and not _column(heading)]
    if unknown and not set(QUANTITIES) <= set(table.columns):
        raise InputError(
            f"{table.header}: the column {unknown[0][:40]!r} is none of "
            f"{', '.join(_COLUMNS.values())}. Rename or remove it."
        )
