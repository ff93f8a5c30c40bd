"""Each observed lens beside its model, with the residuals and the source."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ringfisher.report.figures import labels, panels, style

TITLES = ("Data", "Model", "Data − lens light", "Residuals", "Source")
DIRTY = {"Data": "Dirty image", "Model": "Dirty model", "Data − lens light": "Dirty image"}
DIRTY |= {"Model of the arcs": "Dirty model", "Whitened residuals": "Dirty residuals"}
# The lens galaxy's core would leave the arcs black.
SATURATION_PERCENTILE = 99.5
# In σ. The same for every lens, so that a poor fit cannot look like a good one.
RESIDUAL_LIMIT = 5
# On neither the grey scale nor the red and blue one.
MASKED = "#c9c58f"
FOUND = "#00b0f0"
BRIGHTNESS = style.BRIGHTNESS.with_extremes(bad=MASKED)
CONTRAST = style.CONTRAST.with_extremes(bad=MASKED)


def draw(observations: dict[str, xr.Dataset]) -> Figure:
    names = list(observations)
    height = 2.5 * len(names) + 0.3 * sum(bool(lens.poor_fit) for lens in observations.values())
    figure, grid = panels.named_rows(names, len(TITLES), (style.TWO_COLUMNS, height))
    # Extra room between the rows, so that a title cannot be read as part of the row above.
    figure.set_layout_engine("compressed", h_pad=0.08)
    marks: dict[str, Line2D] = {}
    for row, lens in zip(grid, observations.values(), strict=True):
        for axes, title in zip(row, titles(lens, TITLES), strict=True):
            axes.set_title(title)
        _images(row, lens)
        _residuals(row[3], lens)
        annulus = panels.annulus(row[3], lens, "black")
        marks |= mark_found(row[0], lens)
        panels.label_edges(row[:4])
        # The source's coordinates have decimals, and the usual number of them would touch.
        row[4].xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 4, 5, 10]))
    labels.legend(figure, [annulus, Patch(facecolor=MASKED, label="Masked"), *marks.values()])
    return figure


def mark_found(axes: Axes, lens: xr.Dataset) -> dict[str, Line2D]:
    """Neighbours and cosmic rays, on an image of the lens. Each kind that it has, by its label."""
    if "neighbour_x" not in lens:
        return {}
    places = np.array([lens.neighbour_x, lens.neighbour_y]).T - lens.origin.values
    heavy, (rows, columns) = (
        lens.neighbour_einstein_radius.notnull().values,
        lens.cosmic_ray.values.nonzero(),
    )
    kinds = {
        "Neighbour": (places[~heavy].T, "o", 8),
        "Neighbour with mass": (places[heavy].T, "s", 8),
        "Cosmic ray": ((lens.x.values[columns], lens.y.values[rows]), ".", 1),
    }
    look: dict[str, Any] = {"ls": "", "mec": FOUND, "mfc": "none", "scalex": False, "scaley": False}
    return {
        label: axes.plot(x, y, marker=marker, ms=size, label=label, **look)[0]
        for label, ((x, y), marker, size) in kinds.items()
        if len(x)
    }


def titles(lens: xr.Dataset, usual: tuple[str, ...]) -> list[str]:
    """They say if the images are dirty ones, and which band they are of if there are several."""
    named = [DIRTY.get(title, title) if lens.get("is_dirty", False) else title for title in usual]
    if lens.sizes.get("band", 1) > 1:
        named[0] += f", {labels.literal(lens.band.values[0], 1)}".replace("$", r"\$")
    return named


def data_scale(lens: xr.Dataset) -> PowerNorm:
    """For the data and the whole model, which both hold the lens galaxy."""
    return PowerNorm(0.5, 0, style.linear_scale([lens.data], SATURATION_PERCENTILE).vmax)


def _images(row: np.ndarray, lens: xr.Dataset) -> None:
    model = lens.lens_light + lens.lensed_source
    brightness_maps(list(row[:2]), [lens.data, model], data_scale(lens))
    # Scaled to the model, as what is left of the lens galaxy's core may outshine the arcs.
    arcs = style.linear_scale([lens.lensed_source])
    brightness_maps([row[2]], [lens.data - lens.lens_light], arcs)
    brightness_maps([row[4]], [lens.source], style.linear_scale([lens.source]))


def _residuals(axes: Axes, lens: xr.Dataset) -> None:
    residual_map(axes, lens.residual)
    axes.set_title(f"{axes.get_title()}\nreduced χ² = {labels.chi2(float(lens.reduced_chi2))}")
    if lens.poor_fit:
        axes.title.set_color(style.RED)
        axes.spines[:].set(color=style.RED, linewidth=2)
        # Above the map, which shows what went wrong and must not be covered.
        axes.annotate(
            "POOR FIT",
            (0.5, 1),
            (0, 5),
            xycoords=axes.title,
            textcoords="offset points",
            ha="center",
            va="bottom",
            color="white",
            fontsize=10,
            fontweight="bold",
            bbox={"facecolor": style.RED, "linewidth": 0, "pad": 2},
        )


def residual_map(axes: Axes, values: xr.DataArray, label: str = "Data − model\n[σ]") -> None:
    panels.sky_map(axes, values, CONTRAST, Normalize(-RESIDUAL_LIMIT, RESIDUAL_LIMIT))
    panels.colour_bar(axes, label, "bottom", aspect=12)


def brightness_maps(row: list[Axes], maps: list[xr.DataArray], scale: Normalize) -> None:
    """Side by side over one colour bar."""
    for axes, values in zip(row, maps, strict=True):
        panels.sky_map(axes, values, BRIGHTNESS, scale)
    # The data's unit may be of any size, and a short bar has room for only short numbers.
    exponent = math.floor(math.log10(row[0].images[0].get_clim()[1]))
    exponent = 0 if 0 <= exponent <= 2 else exponent
    unit = f"$10^{{{exponent}}}$ data units" if exponent else "data units"
    bar = panels.colour_bar(row, f"Brightness\n[{unit}]", "bottom", 12 * len(row))
    bar.formatter = FuncFormatter(lambda value, _: f"{value / 10.0**exponent:g}")
