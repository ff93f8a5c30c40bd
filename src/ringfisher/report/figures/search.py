"""For each lens: its arcs, the significance of a halo with the candidates, and the mass lacking."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ringfisher.report.figures import labels, panels, style
from ringfisher.report.figures.observation import brightness_maps

# In σ, the least that the colours span, so that noise cannot look like a detection.
LIMIT = 6
MARKS: dict[bool, tuple[str, dict[str, Any]]] = {
    True: ("Detection", {"marker": "o", "markersize": 13, "markeredgewidth": 1.3}),
    False: ("Candidate, not detected", {"marker": "s", "markersize": 8, "markeredgewidth": 0.7}),
}
_HOLLOW: dict[str, Any] = {"linestyle": "", "markerfacecolor": "none", "color": style.GREEN}


def draw(search: dict[str, xr.Dataset]) -> Figure:
    figure, grid = panels.named_rows(list(search), 3, (style.TWO_COLUMNS, 2.9 * len(search)))
    for row, lens in zip(grid, search.values(), strict=True):
        first_row(row, lens)
        panels.label_edges(row)
    labels.legend(figure, keys())
    return figure


def first_row(row: np.ndarray, lens: xr.Dataset) -> None:
    brightness_maps([row[0]], [lens.arcs], style.linear_scale([lens.lensed_source]))
    panels.lens_curve(row[0], lens.critical_curve)
    strongest = abs(lens.significance).fillna(0).argmax("scale_radius")
    significance = lens.significance.isel(scale_radius=strongest)
    top = max(LIMIT, float(abs(significance).max()))
    panels.sky_map(row[1], significance, style.CONTRAST, Normalize(-top, top))
    panels.colour_bar(row[1], "At the best scale radius\n[σ]", "bottom", aspect=12)
    scale = style.symmetric_scale([lens.convergence, lens.convergence_error])
    panels.sky_map(row[2], lens.convergence, style.CONTRAST, scale)
    panels.colour_bar(row[2], "Convergence κ", "bottom", aspect=12)
    titles = ("Data − lens light", "Significance of a halo", "Mass that the smooth lens lacks")
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title)
        mark(axes, lens)


def mark(axes: Axes, lens: xr.Dataset) -> None:
    for detected, (_, look) in MARKS.items():
        chosen = lens.candidate_detected.values == detected
        x, y = lens.candidate_x.values[chosen], lens.candidate_y.values[chosen]
        axes.plot(x, y, scalex=False, scaley=False, **_HOLLOW | look)


def keys() -> list[Line2D]:
    marks = [Line2D([], [], label=text, **_HOLLOW | look) for text, look in MARKS.values()]
    return [*marks, Line2D([], [], color=style.RED, linewidth=0.8, label="Critical curve")]
