"""CSV tables, in which users' names stay text."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ringfisher.io.storage.atomic import atomically

TEXT_COLUMNS = ("lens", "model", "status", "warnings", "doubts", "verdict")
PAGE_ROWS = 500
_ROWS = 100_000  # read at a time
_HEAD = """<!DOCTYPE html><meta charset="utf-8"><style>
body { font: 14px sans-serif; background: white } table { border-collapse: collapse }
td, th { padding: 2px 10px; text-align: right; white-space: nowrap }
tr:nth-child(even) { background: #eee }</style>"""
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = r"'*\s*[=+\-@]"


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    """The rows of all `parts`, which have the first one's columns."""
    with atomically(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        columns = None
        for part in parts:
            names = {name: part[name].map(_as_text) for name in TEXT_COLUMNS if name in part}
            part.assign(**names).to_csv(
                file, columns=columns, header=not columns, index=False, float_format="%.10g"
            )
            columns = list(part) if columns is None else columns


def read_table(path: Path, lens: str | None = None, first: int | None = None) -> pd.DataFrame:
    """With `lens`, the rows that hold for that lens."""
    # pandas would take a lens called NA for a missing value.
    converters = dict.fromkeys(TEXT_COLUMNS, _name)
    options = {"converters": converters, "keep_default_na": False, "na_values": ""}
    if lens is None:
        return pd.read_csv(path, nrows=first, **options)
    with pd.read_csv(path, chunksize=_ROWS, **options) as parts:
        return pd.concat(part[part.lens == lens] if "lens" in part else part for part in parts)


def lenses_in(path: Path) -> list[str]:
    """Empty if the table holds for all lenses."""
    if "lens" not in read_table(path, first=0):
        return []
    with pd.read_csv(path, usecols=["lens"], converters={"lens": _name}, chunksize=_ROWS) as parts:
        return list(dict.fromkeys(name for part in parts for name in part.lens.unique()))


def _name(text: str) -> str:
    return text[1:] if re.match(f"'{_FORMULA}", text) else text


def _as_text(name: str) -> str:
    return f"'{name}" if re.match(_FORMULA, name) else name


def write_page(path: Path, table: Path) -> None:
    """The first rows of `table` as HTML, which Snakemake's report can show and a CSV it cannot."""
    rows = read_table(table, first=PAGE_ROWS + 1)
    note = f"<p>The first {PAGE_ROWS} rows. The CSV file has all.</p>" * (len(rows) > PAGE_ROWS)
    body = rows[:PAGE_ROWS].to_html(index=False, na_rep="", float_format="{:.4g}".format, border=0)
    with atomically(path) as partial:
        partial.write_text(f"{_HEAD}{note}{body}", encoding="utf-8")
