"""CSV tables, in which users' names stay text."""

import re
from pathlib import Path

import pandas as pd

from ringfisher.io.storage.atomic import atomically

TEXT_COLUMNS = ("lens", "model")
# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = r"'*\s*[=+\-@]"


def write_table(path: Path, table: pd.DataFrame) -> None:
    names = {
        name: table[name].map(lambda text: f"'{text}" if re.match(_FORMULA, text) else text)
        for name in TEXT_COLUMNS
        if name in table
    }
    with atomically(path) as partial:
        table.assign(**names).to_csv(partial, index=False, float_format="%.10g")


def read_table(path: Path) -> pd.DataFrame:
    def name(text: str) -> str:
        return text[1:] if re.match(f"'{_FORMULA}", text) else text

    # pandas would take a lens called NA for a missing value.
    converters = dict.fromkeys(TEXT_COLUMNS, name)
    return pd.read_csv(path, converters=converters, keep_default_na=False, na_values="")
