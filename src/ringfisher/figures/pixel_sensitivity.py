"""Each lens's image, and its pixels' sensitivity before and after marginalisation."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.figures import labels, panels, style
from ringfisher.storage.lenses import select_lens

TITLES = ("Image and critical curve", "Before marginalisation", "After marginalisation")


def draw(maps: xr.Dataset) -> Figure:
    names = list(maps.lens.values)
    figure, grid = panels.named_rows(names, 3, (style.TWO_COLUMNS, 2.0 * len(names) + 1.1))
    # Shared scales, so that lenses can be compared, and before with after.
    brightness = style.linear_scale([maps.image])
    sensitivity = style.log_scale([maps.sensitivity_before, maps.sensitivity_after], 4)
    for name, (left, middle, right) in zip(names, grid, strict=True):
        lens = select_lens(maps, name)
        image = panels.sky_map(left, lens.image, style.BRIGHTNESS, brightness)
        panels.lens_curve(left, lens.critical_curve)
        panels.sky_map(middle, lens.sensitivity_before, style.MAGNITUDE, sensitivity)
        after = panels.sky_map(right, lens.sensitivity_after, style.MAGNITUDE, sensitivity)
    for axes, title in zip(grid[0], TITLES, strict=True):
        axes.set_title(title)
    panels.label_edges(grid)
    panels.colour_bar(image, grid[:, 0], labels.with_unit("Brightness", maps.image.units), "bottom")
    label = labels.with_unit(r"Sensitivity $\mathcal{R}_i$", "σ2")
    panels.colour_bar(after, grid[:, 1:], label, "bottom", aspect=41)
    return figure
