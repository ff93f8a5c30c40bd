"""Each lens's image, and its pixels' sensitivity before and after marginalisation."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style

VARIABLES = ("image", "sensitivity_before", "sensitivity_after")
# A few pixels outshine all the others, and would set the scale.
DECADES, SATURATION_PERCENTILE = 3, 99.9


def draw(maps: dict[str, xr.Dataset]) -> Figure:
    names, lenses = list(maps), list(maps.values())
    groups = panels.rows_sharing_a_scale(lenses, VARIABLES)
    height = 2.0 * len(names) + 0.7 * len(groups) + 0.4
    figure, grid = panels.named_rows(names, 3, (style.TWO_COLUMNS, height))
    for rows in groups:
        _rows(grid[rows], lenses[rows])
    return figure


def _rows(grid: np.ndarray, lenses: list[xr.Dataset]) -> None:
    brightness = style.linear_scale([lens.image for lens in lenses])
    for axes, lens in zip(grid[:, 0], lenses, strict=True):
        panels.sky_map(axes, lens.image, style.BRIGHTNESS, brightness)
        panels.lens_curve(axes, lens.critical_curve)
    grid[0, 0].set_title("Image and critical curve")
    panels.colour_bar(grid[:, 0], labels.with_unit("Brightness", lens.image.units), "bottom")
    label = labels.with_unit(r"Sensitivity $\mathcal{R}_i$", "σ2")
    for column, when in zip(grid.T[1:], ("before", "after"), strict=True):
        variable = f"sensitivity_{when}"
        # The lenses share a scale, but the columns cannot: "after" would be all black.
        scale = style.log_scale([lens[variable] for lens in lenses], DECADES, SATURATION_PERCENTILE)
        for axes, lens in zip(column, lenses, strict=True):
            panels.sky_map(axes, lens[variable], style.MAGNITUDE, scale)
        column[0].set_title(f"{when.capitalize()} marginalisation")
        panels.colour_bar(column, label, "bottom")
    panels.label_edges(grid)
