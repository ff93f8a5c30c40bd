"""The convergence of the example modes, and the image's response to each."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style


def draw(maps: xr.Dataset) -> Figure:
    # In a small basis several examples are the same mode.
    examples = {int(mode): index for index, mode in enumerate(maps.example_mode.values)}
    size = (style.TWO_COLUMNS if len(examples) > 1 else style.ONE_COLUMN, 6.2)
    figure = Figure(size, layout="compressed")
    grid = figure.subplots(2, len(examples), squeeze=False)
    rows = (
        (maps.mode_convergence, r"Convergence $\phi_a$", style.CONTRAST, 100),
        (maps.mode_response, r"Response $J_a/\sigma$", style.RESIDUAL, 99),
    )
    for row, (maps_of_row, quantity, colours, percentile) in zip(grid, rows, strict=True):
        for axes, index in zip(row, examples.values(), strict=True):
            values = maps_of_row[index]
            scale = style.symmetric_scale([values], percentile)
            panels.sky_map(axes, values, colours, scale)
            panels.colour_bar(axes, labels.with_unit(quantity, values.units), "bottom")
        panels.label_edges(row)
    for axes, mode in zip(grid[0], examples, strict=True):
        axes.set_title(f"$(m, n)$ = ({int(maps.m[mode])}, {int(maps.n[mode])})")
    return figure
