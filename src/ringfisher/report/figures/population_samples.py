"""The convergence of the first realisations of each population, with the annulus."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import panels, style


def draw(populations: xr.Dataset) -> Figure:
    names, samples = list(populations.model.values), populations.sizes["sample"]
    width = style.TWO_COLUMNS if samples > 1 else style.ONE_COLUMN
    side = min(2.0, (width - 1.3) / samples)
    figure, grid = panels.named_rows(names, samples, (width, side * len(names) + 0.6))
    scale = style.log_scale([populations.convergence], 3, percentile=99.99)
    for row, realizations in zip(grid, populations.convergence, strict=True):
        for axes, values in zip(row, realizations, strict=True):
            panels.sky_map(axes, values, style.MAGNITUDE, scale)
            panels.annulus(axes, populations, "white")
    for number, axes in enumerate(grid[0], 1):
        axes.set_title(f"Realisation {number}")
    panels.label_edges(grid)
    panels.colour_bar(grid, r"Convergence $\kappa$", aspect=15 * len(names))
    return figure
