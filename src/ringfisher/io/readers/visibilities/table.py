"""Visibilities as columns: in a text table, or in NumPy's .npz."""

import io
import re
import zipfile
from collections.abc import Mapping

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers import text_table
from ringfisher.io.readers.files import read_text
from ringfisher.io.readers.text_table import HEADER_LINES, WHITESPACE, letters, name_and_unit
from ringfisher.io.readers.visibilities.samples import LIGHT_SPEED, Visibilities, require_few
from ringfisher.io.settings.visibilities import BASELINE_UNITS, Array, VisibilityFile

MAX_MEGABYTES = 400
USUAL = ("u", "v", "re", "im", "weight")
_NAMES = {
    "u": "u uu",
    "v": "v vv",
    "re": "re real rev vre vreal visre visreal",
    "im": "im imag imaginary imv vim vimag visim visimag",
    "weight": "weight weights wgt wgts wt",
    "w": "w",  # the weight, unless another column is
    "sigma": "sigma",
    "flag": "flag flags",
    "frequency": "freq frequency",
}
_COLUMNS = {name: column for column, names in _NAMES.items() for name in names.split()}
_UNITS = {"m": "m", "meter": "m", "meters": "m", "metre": "m", "metres": "m"} | {
    f"{unit[:-6].lower()}{word}": unit
    for unit in BASELINE_UNITS
    for word in ("lambda", "λ", "wavelength", "wavelengths")
}
_SUFFIX = re.compile(r"^(uu?|vv?)_(\w+)$", re.IGNORECASE)
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# A cell that holds only a number, which a date or a unit in a title does not.
_NUMBER = re.compile(r'(?<![^\s",;|])[-+]?[.,]?\d[\d.]*(?:[eE][-+]?\d+)?(?![^\s",;|])')
_WAVELENGTH = re.compile(r"wavelength *\[m\] *= *(\d+\.?\d*(e-?\d+)?)", re.IGNORECASE)


def read_text_table(wanted: VisibilityFile, notes: list[str]) -> Visibilities:
    import pandas as pd  # which a dry run does without

    text = read_text(wanted.file, MAX_MEGABYTES).replace("\xa0", " ").replace("−", "-")
    lines = text.split("\n", HEADER_LINES)[:HEADER_LINES]
    start, headings = _header(lines, notes)
    row, body = lines[start].partition("#")[0], text[sum(len(line) + 1 for line in lines[:start]) :]
    separator = next((s for s in ";|\t" if s in row), WHITESPACE)
    if separator == WHITESPACE and (", " in row or len(row.split()) == 1 or row.count('","')):
        separator = ","
    spaced = separator in (WHITESPACE, "\t") and not re.search(r"\t *\t", body[:100_000])
    if separator != ",":
        body = body.replace(",", ".")
    used = {n: name for n, name in enumerate(headings) if _column(name)}
    try:
        table = pd.read_csv(
            io.StringIO(re.sub(r"(?m)^[ \t]+#", "#", body) if "#" in body else body),
            sep=r"\s+" if spaced else separator,
            header=None,
            comment="#",
            skipinitialspace=True,
            dtype=dict.fromkeys(used, float),
        ).dropna(how="all")
    except ValueError as error:
        raise InputError(
            f"below line {start} it is no table of numbers ({str(error).strip()[:100]}). Give "
            "every row the same columns, and begin any other line with #."
        ) from None
    # A separator at each line's end leaves an empty column.
    if table.shape[1] < len(headings) or table.iloc[:, len(headings) :].notna().any(axis=None):
        raise InputError(
            f"it has {table.shape[1]} columns, where {', '.join(headings)[:200]} were expected. "
            "Put a line above them that names each."
        )
    stated = _WAVELENGTH.search("\n".join(lines[:start]))
    columns = {name: table[n].to_numpy() for n, name in used.items()}
    return _from_columns(columns, wanted, notes, LIGHT_SPEED / float(stated[1]) if stated else None)


def _header(lines: list[str], notes: list[str]) -> tuple[int, list[str]]:
    """The index of the first row, and the headings."""
    plain = [(n, line) for n, line in enumerate(lines) if not line.lstrip().startswith("#")]
    start = next((n for n, line in plain if len(_NUMBER.findall(line)) >= 3), None)
    if start is None:
        raise InputError("it has no rows of numbers. Give columns of u, v, Re, Im and weight.")
    above = [line.replace("(V)", "") for line in lines[:start]]
    number, _, headings = text_table.best_headings(above, _column, {"u", "v"})
    if number:
        text_table.positions(headings, _column, number)  # which refuses a repeated one
        return start, headings
    notes.append(f"it has no header, so its columns are taken to be {', '.join(USUAL)}")
    return start, list(USUAL)


def read_npz(wanted: VisibilityFile, notes: list[str]) -> Visibilities:
    columns: dict[str, np.ndarray] = {}
    try:
        with np.load(wanted.file, allow_pickle=False) as arrays:
            for name, values in arrays.items():
                if np.iscomplexobj(values) and "Re" in columns:
                    raise InputError("it has several complex arrays. Keep that of the data alone.")
                if np.iscomplexobj(values):
                    columns |= {"Re": values.real, "Im": values.imag}
                elif _column(name):
                    columns[name] = values.astype(float)
    except (ValueError, OSError, zipfile.BadZipFile) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"its arrays cannot be read ({error}). Save plain numbers.") from None
    return _from_columns(columns, wanted, notes, None)


def _name_and_unit(heading: str) -> tuple[str, str]:
    name, unit = name_and_unit(_SUFFIX.sub(r"\1[\2]", heading))
    return name, letters(unit)


def _column(heading: str) -> str | None:
    return _COLUMNS.get(_name_and_unit(heading)[0])


def _from_columns(
    given: Mapping[str, np.ndarray], wanted: VisibilityFile, notes: list[str], hertz: float | None
) -> Visibilities:
    headings = list(given)
    named = {name: headings[n] for name, n in text_table.positions(headings, _column, 1).items()}
    # The baseline's third coordinate has that name too, but is as often negative as not.
    if (
        "w" in named
        and not named.keys() & {"weight", "sigma"}
        and not (given[named["w"]] < 0).any()
    ):
        named["weight"] = named["w"]
    named.pop("w", None)
    # A simulated lens needs no data.
    needed = ("u", "v", "weight") if isinstance(wanted, Array) else USUAL
    if missing := [
        n for n in needed if n not in named and not (n == "weight" and "sigma" in named)
    ]:
        raise InputError(f"it has no column {' or '.join(missing)}. Add or rename one.")
    notes.append("columns " + ", ".join(f"{text!r} as {name}" for name, text in named.items()))
    try:
        arrays = np.broadcast_arrays(*(given[heading] for heading in named.values()))
    except ValueError:
        raise InputError("its arrays differ in shape. Give them all one.") from None
    require_few(arrays[0].size)
    c = {name: array.ravel() for name, array in zip(named, arrays, strict=True)}
    units = {name: _name_and_unit(heading)[1] for name, heading in named.items()}
    frequency: float | np.ndarray | None = wanted.frequency * 1e9 if wanted.frequency else hertz
    if "frequency" in c:
        frequency = c["frequency"] * _HERTZ.get(units["frequency"], np.nan)
    u, v = (c[name] * _wavelengths(units[name], wanted, frequency) for name in "uv")
    with np.errstate(divide="ignore"):
        weight = c["weight"] if "weight" in c else np.sign(c["sigma"]) / c["sigma"] ** 2
    values = c.get("re", 0 * u) + 1j * c.get("im", 0 * u)
    return Visibilities(u, v, values, np.where(c.get("flag", 0) != 0, 0, weight))


def _wavelengths(
    stated: str, wanted: VisibilityFile, hertz: float | np.ndarray | None
) -> float | np.ndarray:
    """In the unit of u and v."""
    unit = wanted.units or _UNITS.get(stated or "lambda")
    if not unit or _UNITS.get(stated, unit) != unit:
        raise InputError(
            f"its baselines are in {stated!r}. Set `units` to what that is: "
            f"{', '.join(BASELINE_UNITS)} or m."
        )
    if unit != "m":
        return BASELINE_UNITS[unit]
    if hertz is None:
        raise InputError("its baselines are in metres. Set `frequency`, in GHz.")
    return hertz / LIGHT_SPEED
