"""Tables from the stores, and figures from both."""

import importlib
import math
from pathlib import Path
from typing import Any

import pandas as pd

from ringfisher.io.storage.stores import Store
from ringfisher.io.storage.tables import lenses_in, read_table, write_page, write_table
from ringfisher.pipeline.gathering import Members, merged
from ringfisher.report.tables import forecasts, limits, populations, posterior, search, transfer

# Of the contact sheet, which grows with the sample.
MOST_PIXELS = 36e6


def table(
    name: str,
    sources: list[Path],
    options: dict[str, Any],
    roll: dict[str, str] | None,
    outputs: list[Path],
) -> None:
    """The function `name` of report/tables, lens by lens.

    With `roll`, each lens of that has one row. It says why, if the lens has had no jobs.
    """
    (summarize,) = {
        getattr(m, name)
        for m in (forecasts, limits, populations, posterior, search, transfer)
        if hasattr(m, name)
    }
    stores = {path.parent.stem: Store(path.parent) for path in sources}
    failures = {lens: why for store in stores.values() for lens, why in store.failures.items()}

    def rows(lens: str) -> pd.DataFrame:
        if reason := failures.get(lens) or (roll or {}).get(lens):
            part = forecasts.no_results(name, reason)
        else:
            given = {role: store.lens(lens) for role, store in stores.items() if store.holds(lens)}
            part = summarize(**given, **options)
        return part.assign(lens=lens)[["lens", *part]] if lens else part

    lenses = next((list(store) for store in stores.values() if list(store)), [])
    if roll:
        records = [rows(lens).to_dict("records")[0] for lens in roll]
        fullest = max(records, key=len)  # a lens without results lacks most columns
        write_table(outputs[0], [pd.DataFrame(records, columns=list(fullest))])
    elif failures and not lenses:
        write_table(outputs[0], [pd.DataFrame(columns=["lens"])])
    else:
        write_table(outputs[0], map(rows, lenses or [""]))
    write_page(outputs[1], outputs[0])


def figure(
    name: str, sources: list[Path], lens: str, rows: int | None, dpi: int, outputs: list[Path]
) -> None:
    """Of `lens`; or with one row for each of the first `rows` lenses; or else of all lenses."""
    given: dict[str, Any] = {}
    note, first = "", sources[0]
    names = lenses_in(first) if first.suffix == ".csv" else list(Store(first.parent))
    if lens and names and lens not in names:
        lens, note = names[-1], f"This is {names[-1]}, because {lens} has no results."
    elif rows and len(names) > rows:
        note = f"The first {rows} of {len(names)} lenses. All are in figures/{name}/"
    for path in sources:
        if path.suffix == ".csv":
            given[path.stem] = read_table(path, lens or None)
            if list(given[path.stem]) == ["lens"]:
                text = f"{lens} has no results. Set fiducial.lens to a lens that has."
                return _draw("notice", {"text": text}, dpi, outputs)
            continue
        store = Store(path.parent)
        if lens in store.failures or (rows and not names):
            text = "None of these lenses has results. tables/lenses.csv says why."
            return _draw("notice", {"text": text}, dpi, outputs)
        if lens:
            given[path.parent.stem] = store.lens(lens)
        else:
            given[path.parent.stem] = {n: store[n] for n in names[:rows]} if rows else store
    return _draw(name, given, dpi, outputs, note)


def lens_figure(name: str, store: str, members: Members, dpi: int, outputs: list[Path]) -> None:
    """From the lens's own chunks, so that the other lenses neither slow it nor redraw it."""
    (lens,) = members.lenses
    if reason := members.failures.get(lens.name):
        _draw("notice", {"text": f"{lens.name} has no results: {reason}"}, dpi, outputs)
    else:
        _draw(name, {store: {lens.name: members.dataset(store, lens, merged)}}, dpi, outputs)


def _draw(name: str, given: dict[str, Any], dpi: int, outputs: list[Path], note: str = "") -> None:
    import matplotlib

    from ringfisher.io.storage.atomic import atomically
    from ringfisher.report import figures
    from ringfisher.report.figures.labels import literal
    from ringfisher.report.figures.style import FONT_SIZE, STYLE

    with matplotlib.rc_context(STYLE):
        drawn = importlib.import_module(f"{figures.__name__}.{name}").draw(**given)
        if note:
            text = literal(note, drawn.get_figwidth() - 0.2)
            drawn.supxlabel(text, fontsize=FONT_SIZE, parse_math=False)
        most = math.sqrt(MOST_PIXELS / math.prod(drawn.get_size_inches()))
        for path in outputs:
            with atomically(path) as partial:
                drawn.savefig(partial, dpi=min(dpi, most) if name == "contact_sheet" else dpi)
