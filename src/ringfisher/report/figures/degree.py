"""The degree of the source's Fisher matrix, and its two parts, for each lens."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ringfisher.report.figures import labels, panels, style

COLUMNS = {
    "degree": ("Degree", r"$\Sigma_q\,F_{pq}$"),
    "degree_diagonal": ("Diagonal part", "$F_{pp}$"),
    "degree_off_diagonal": ("Off-diagonal part", r"$\Sigma_{q \neq p}\,F_{pq}$"),
}
# The degree soars at a caustic, and would leave the rest of the map black.
SATURATION_PERCENTILE = 99


def draw(maps: dict[str, xr.Dataset]) -> Figure:
    names, lenses = list(maps), list(maps.values())
    groups = panels.rows_sharing_a_scale(lenses, ["degree"])
    height = 2.0 * len(names) + 0.7 * len(groups) + 0.3
    figure, grid = panels.named_rows(names, 3, (style.TWO_COLUMNS, height))
    caustics = [_rows(grid[rows], lenses[rows]) for rows in groups]
    labels.legend(figure, caustics[:1])
    return figure


def _rows(grid: np.ndarray, lenses: list[xr.Dataset]) -> Line2D:
    for column, (variable, (title, symbol)) in zip(grid.T, COLUMNS.items(), strict=True):
        scale = style.linear_scale([lens[variable] for lens in lenses], SATURATION_PERCENTILE)
        for axes, lens in zip(column, lenses, strict=True):
            panels.sky_map(axes, lens[variable], style.MAGNITUDE, scale)
            caustic = panels.lens_curve(axes, lens.caustic, style.SKY, "Caustic")
        column[0].set_title(title)
        panels.colour_bar(column, labels.with_unit(symbol, lens[variable].units), "bottom")
    panels.label_edges(grid)
    return caustic
