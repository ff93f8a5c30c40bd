"""What goes in a panel: maps of the sky, their overlays and colour bars, and curves."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)
from numpy.typing import ArrayLike

from ringfisher.report.figures.labels import LINE_HEIGHT, literal, with_unit
from ringfisher.report.figures.style import HATCH, RED, SKY, log_limits

_AXIS_NAMES = {"x": r"$\theta_x$", "y": r"$\theta_y$"}
_AXIS_NAMES |= {"source_x": r"$\beta_x$", "source_y": r"$\beta_y$"}
# Lenses that differ by more than this get a scale each, or the fainter would be black.
SHARED_RATIO = 30


def sky_map(axes: Axes, values: xr.DataArray, colours: Colormap, scale: Normalize) -> None:
    """`values` [y, x] of the image or source plane, with labelled axes and a square frame."""
    y, x = (values[dim] for dim in values.dims)
    extent = (*_edges(x.values), *_edges(y.values))
    # A map finer than the page would alias if its pixels were simply picked.
    sampling = "antialiased" if len(x) > 256 else "none"
    axes.imshow(
        values.values, colours, scale, origin="lower", extent=extent, interpolation=sampling
    )
    # Square even if the map is not, as panels of different shapes ruin a figure's layout.
    half = np.array([-0.5, 0.5]) * max(np.ptp(extent[:2]), np.ptp(extent[2:]))
    axes.set(xlim=np.mean(extent[:2]) + half, ylim=np.mean(extent[2:]) + half)
    for axis, centres in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_label_text(with_unit(_AXIS_NAMES[str(centres.name)], centres.units))
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def lens_curve(axes: Axes, points: xr.DataArray, colour: str = RED, label: str = "") -> Line2D:
    """Critical curves or caustics [point, xy] over a map."""
    (line,) = axes.plot(*points.values.T, color=colour, linewidth=0.8, label=label)
    # A round lens's caustic is a single point, which a line does not show.
    known = points.dropna("point").values
    if known.size and np.ptp(known, axis=0).max() < 0.02 * np.ptp(axes.get_xlim()):
        line.set(marker="o", markevery=[int(np.isfinite(points.values[:, 0]).argmax())])
    return line


def annulus(axes: Axes, store: xr.Dataset, colour: str = SKY) -> Line2D:
    """Draws both edges, and returns a key for a legend."""
    look: dict[str, Any] = {"color": colour, "linestyle": "--", "linewidth": 0.8}
    for radius in (store.r_in, store.r_out):
        axes.add_patch(Circle((0, 0), float(radius), fill=False, **look))
    return Line2D([], [], label="Annulus", **look)


def hatch(axes: Axes, flagged: xr.DataArray) -> None:
    """Hatches exactly the cells of a map [y, x] that are true, with a rectangle for each run."""
    y, x = (np.linspace(*_edges(flagged[d].values), flagged.sizes[d] + 1) for d in flagged.dims)
    change = np.diff(np.pad(flagged.values.astype(int), ((0, 0), (1, 1))))
    (row, start), (_, stop) = np.nonzero(change > 0), np.nonzero(change < 0)
    corners = [(start, row), (stop, row), (stop, row + 1), (start, row + 1)]
    runs = np.transpose([(x[i], y[j]) for i, j in corners], (2, 0, 1))
    if len(runs):
        axes.add_artist(PathPatch(Path.make_compound_path_from_polys(runs), **HATCH))


def colour_bar(panels: Any, label: str, location: str = "right", aspect: float = 20) -> Colorbar:
    """For `panels` that share a scale, pointed at each end where it saturates in any of them."""
    panels = list(np.ravel(panels))
    (image,) = panels[-1].images
    shown = [np.ma.compressed(other.get_array()) for axes in panels for other in axes.images]
    values, (low, high) = np.concatenate(shown), image.get_clim()
    extend = ("neither", "min", "max", "both")[int(any(values < low) + 2 * any(values > high))]
    # A little shorter than its panels, or the numbers of neighbouring bars would touch.
    shape = {"aspect": aspect, "pad": 0.03, "shrink": 0.88 if location == "bottom" else 1}
    bar: Colorbar = panels[0].figure.colorbar(
        image, ax=panels, label=label, location=location, extend=extend, **shape
    )
    if isinstance(image.norm, LogNorm):
        log_ticks(bar.ax.xaxis if location == "bottom" else bar.ax.yaxis, low, high)
    else:
        bar.locator = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3)
    return bar


def rows_sharing_a_scale(lenses: Sequence[xr.Dataset], variables: Iterable[str]) -> list[slice]:
    """All of `lenses`, or each alone if one is far brighter in any of `variables`."""
    for variable in variables:
        maps = [lens[variable].values for lens in lenses]
        # Not the maxima, which a caustic sets.
        levels = [np.percentile(values[values > 0], 90) for values in maps if (values > 0).any()]
        if levels and max(levels) > SHARED_RATIO * min(levels):
            return [slice(row, row + 1) for row in range(len(lenses))]
    return [slice(len(lenses))]


def named_rows(names: Sequence[str], columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    """A figure of `size` inches, and its axes [name, column] with each name beside its row."""
    texts = [literal(name, 1.3) for name in names]
    # A name of many lines widens the figure, or it could squeeze the maps to nothing.
    extra = LINE_HEIGHT * max(0, *(text.count("\n") - 1 for text in texts))
    figure = Figure((size[0] + extra, size[1]), layout="compressed")
    grid = figure.subplots(len(names), columns, squeeze=False)
    for text, row in zip(texts, grid, strict=True):
        row[0].annotate(
            text,
            (0, 0.5),
            (-4, 0),
            xycoords=row[0].yaxis.label,
            textcoords="offset points",
            rotation=90,
            ha="right",
            va="center",
            multialignment="center",
            parse_math=False,
        )
    return figure, grid


def label_edges(grid: np.ndarray) -> None:
    """Labels only the left and bottom of a grid of maps, but keeps numbers that differ by row."""
    grid = np.atleast_2d(grid)
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
        axes.tick_params(labelleft=False)
    for axes, last in np.broadcast(grid[:-1], grid[-1]):
        axes.set_xlabel("")
        axes.tick_params(labelbottom=axes.get_xlim() != last.get_xlim())


def curve(axes: Axes, x: ArrayLike, y: ArrayLike, **look: Any) -> Line2D:
    """A line, with a dot on each point that has no neighbour to be joined to."""
    known = np.pad(np.isfinite(np.asarray(y, float)), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots: dict[str, Any] = {"marker": "o", "markevery": list(alone)} if alone.any() else {}
    return axes.plot(np.asarray(x), np.asarray(y), **dots, **look)[0]


def log_x_axis(axes: Axes, label: str, *shown: ArrayLike) -> None:
    """A logarithmic x axis that spans the values `shown`."""
    axes.set(xlim=log_limits(shown), xscale="log", xlabel=label)
    log_ticks(axes.xaxis, *axes.get_xlim())


def wavenumber_axis(axes: Axes, *shown: ArrayLike, unit: str = "kpc-1") -> None:
    log_x_axis(axes, with_unit("Wavenumber $k$", unit), *shown)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Numbers between the decades if the range is too short to be sure of two without them."""
    axis.set_minor_formatter(NullFormatter())
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))


def order_axis(axis: Axis, label: str) -> None:
    """An axis of whole numbers, even if there is only one."""
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half
