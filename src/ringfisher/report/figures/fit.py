"""One observed lens at full size: data, model, residuals and source, with its warnings."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ringfisher.report.figures import labels, observation, panels, style
from ringfisher.report.figures.observation import brightness_maps, residual_map

TITLES = ("Data", "Model", "Source", "Data − lens light", "Model of the arcs", "Whitened residuals")
PANELS_HEIGHT, LEGEND_HEIGHT, TEXT_WIDTH = 6.7, 0.3, style.TWO_COLUMNS - 0.3  # inches
ROW_HEIGHT = 3.1


def draw(observations: dict[str, xr.Dataset]) -> Figure:
    ((name, lens),) = observations.items()
    figure = Figure(layout="constrained")
    further = lens.sizes.get("band", 1) - 1
    grid, inches = figure.subplots(2 + further, 3), PANELS_HEIGHT + further * ROW_HEIGHT
    for axes, title in zip(grid[:2].flat, observation.titles(lens, TITLES), strict=True):
        axes.set_title(title)
    _images(grid, lens)
    for index in range(1, 1 + further):
        _band(grid[1 + index], lens.isel(band=index))
    keys = [
        panels.lens_curve(grid[1, 0], lens.critical_curve, label="Critical curve, and its caustic"),
        panels.annulus(grid[1, 2], lens, "black"),
        Patch(facecolor=observation.MASKED, label="Masked"),
    ]
    panels.lens_curve(grid[0, 2], lens.caustic)
    if marks := list(observation.mark_found(grid[0, 0], lens).values()):
        grid[0, 0].legend(handles=marks, loc="lower left", fontsize=6, frameon=True)
    for axes in (grid[0, 1], *grid[1:, 1:].flat):
        axes.set_ylabel("")
    colour = style.RED if lens.poor_fit else "black"
    heading = labels.literal(f"{name}:  {_numbers(lens)}", TEXT_WIDTH)
    warnings = labels.literal(lens.warnings.item() or "No warnings.", TEXT_WIDTH)
    # In inches. Both texts lie outside the panels' layout, so that no length can squeeze those.
    above, below = (0.1 + labels.LINE_HEIGHT * len(t.splitlines()) for t in (heading, warnings))
    height = above + inches + below
    figure.set_size_inches(style.TWO_COLUMNS, height)
    room = (0, below / height, 1, (inches - LEGEND_HEIGHT) / height)
    figure.set_layout_engine("constrained", rect=room, hspace=0.06)
    figure.text(0.5, 1 - 0.08 / height, heading, ha="center", va="top", c=colour, parse_math=False)
    figure.text(0.02, below / height, warnings, va="top", c=colour, parse_math=False)
    place = (0.5, 1 - above / height)
    figure.legend(handles=keys, loc="upper center", bbox_to_anchor=place, ncols=len(keys))
    return figure


def _images(grid: np.ndarray, lens: xr.Dataset) -> None:
    # The arcs are scaled to the model, as what is left of the galaxy's core may outshine them.
    whole, arcs = observation.data_scale(lens), style.linear_scale([lens.lensed_source])
    for axes, values, scale in (
        (grid[0, 0], lens.data, whole),
        (grid[0, 1], lens.lens_light + lens.lensed_source, whole),
        (grid[0, 2], lens.source, style.linear_scale([lens.source])),
        (grid[1, 0], lens.data - lens.lens_light, arcs),
        (grid[1, 1], lens.lensed_source, arcs),
    ):
        brightness_maps([axes], [values], scale)
    residual_map(grid[1, 2], lens.whitened_residual)


def _band(row: np.ndarray, band: xr.Dataset) -> None:
    """On its own pixels and axes."""
    height, width = (int(band.band_lensed_source.count(dim).max()) for dim in ("band_y", "band_x"))
    step = float(band.band_pixel_scale)
    axes = {
        name: (name, (np.arange(n) - (n - 1) / 2) * step, {"units": "arcsec"})
        for name, n in (("y", height), ("x", width))
    }
    data, light, arcs, residual = (
        xr.DataArray(band[f"band_{name}"].values[:height, :width], axes, ("y", "x"))
        for name in ("data", "lens_light", "lensed_source", "whitened_residual")
    )
    for panel, values in zip(row, (data - light, arcs), strict=False):
        brightness_maps([panel], [values], style.linear_scale([arcs]))
    residual_map(row[2], residual)
    row[0].set_title(labels.literal(f"{band.band.item()} − lens light", 2), parse_math=False)
    row[1].set_title(TITLES[4])
    row[2].set_title(f"Reduced χ² {labels.chi2(float(band.band_reduced_chi2))}")


def _numbers(lens: xr.Dataset) -> str:
    radius = lens.sel(parameter="einstein_radius")
    value, error = float(radius.value), float(radius.error)
    ring = f"{value:.3f}″" + (f" ± {error:.3f}″" if math.isfinite(error) else "")
    verdict = ",  POOR FIT" if lens.poor_fit else ""
    return f"Einstein radius {ring},  reduced χ² {labels.chi2(float(lens.reduced_chi2))}{verdict}"
