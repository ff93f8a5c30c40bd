"""Tables from the stores, and figures from both."""

import importlib
from pathlib import Path
from typing import Any

import pandas as pd

from ringfisher.analysis.tables import forecasts, populations, transfer
from ringfisher.io.storage.stores import Store
from ringfisher.io.storage.tables import read_table, write_page, write_table
from ringfisher.pipeline.gathering import Members, merged


def table(name: str, sources: list[Path], options: dict[str, Any], outputs: list[Path]) -> None:
    """The function `name` of analysis/tables, lens by lens."""
    (summarize,) = {
        getattr(m, name) for m in (forecasts, populations, transfer) if hasattr(m, name)
    }
    stores = {path.parent.stem: Store(path.parent) for path in sources}

    def rows(lens: str) -> pd.DataFrame:
        given = {role: store.lens(lens) for role, store in stores.items() if store.holds(lens)}
        part = summarize(**given, **options)
        return part.assign(lens=lens)[["lens", *part]] if lens else part

    write_table(outputs[0], map(rows, next((list(s) for s in stores.values() if list(s)), [""])))
    write_page(outputs[1], outputs[0])


def figure(
    name: str, sources: list[Path], lens: str, rows: int | None, dpi: int, outputs: list[Path]
) -> None:
    """Of `lens`, or with one row for each of the first `rows` lenses."""
    given: dict[str, Any] = {}
    note = ""
    for path in sources:
        if path.suffix == ".csv":
            given[path.stem] = read_table(path, lens)
        elif rows:
            names = list(store := Store(path.parent))
            given[path.parent.stem] = {each: store.lens(each) for each in names[:rows]}
            if len(names) > rows:
                note = f"The first {rows} of {len(names)} lenses. All are in figures/{name}/"
        else:
            given[path.parent.stem] = Store(path.parent).lens(lens)
    _draw(name, given, dpi, outputs, note)


def lens_figure(name: str, store: str, members: Members, dpi: int, outputs: list[Path]) -> None:
    """From the lens's own chunks, so that the other lenses neither slow it nor redraw it."""
    lenses = {lens.name: members.dataset(store, lens, merged) for lens in members.lenses}
    _draw(name, {store: lenses}, dpi, outputs)


def _draw(name: str, given: dict[str, Any], dpi: int, outputs: list[Path], note: str = "") -> None:
    import matplotlib

    from ringfisher.analysis import figures
    from ringfisher.analysis.figures.style import FONT_SIZE, STYLE
    from ringfisher.io.storage.atomic import atomically

    with matplotlib.rc_context(STYLE):
        drawn = importlib.import_module(f"{figures.__name__}.{name}").draw(**given)
        if note:
            drawn.supxlabel(note, fontsize=FONT_SIZE)
        for path in outputs:
            with atomically(path) as partial:
                drawn.savefig(partial, dpi=dpi)
