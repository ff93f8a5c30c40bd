"""The whole sample on one sheet: each lens's arcs, their model and the residuals."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ringfisher.report.figures import labels, observation, style
from ringfisher.report.tables.forecasts import OK

MOST_LENSES = 400
MOST_PIXELS = 256  # along a side of a thumbnail
# In inches: the narrowest cell, the space around its pictures, and the text above them.
CELL, GAP, CAPTION = style.TWO_COLUMNS / 3, 0.06, 0.36


def draw(observations: Mapping[str, xr.Dataset], sample: pd.DataFrame) -> Figure:
    shown = _chosen(sample)
    columns = max(1, round(math.sqrt(len(shown) / 3)))
    width = max(style.TWO_COLUMNS, columns * CELL)
    side = (width / columns - 2 * GAP) / 3
    heading = labels.literal(_heading(sample, len(shown)), width - 2 * GAP)
    top = 2 * GAP + labels.LINE_HEIGHT * len(heading.splitlines())
    height = top + math.ceil(len(shown) / columns) * (CAPTION + side + GAP)
    # One frame in inches from the top left: hundreds of axes would take minutes to lay out.
    figure = Figure((width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    _write(axes, GAP, GAP, heading)
    for index, lens in enumerate(shown.itertuples()):
        row, column = divmod(index, columns)
        x, y = GAP + column * width / columns, top + row * (CAPTION + side + GAP) + CAPTION
        if lens.status == OK:
            _fitted(axes, x, y, side, lens, observations[lens.lens])
        else:
            _failed(axes, x, y, side, lens)
    return figure


def _chosen(sample: pd.DataFrame) -> pd.DataFrame:
    """In the sample's order. Where there is no room for all, those in trouble are kept."""
    fine = sample.status.eq(OK) & ~sample.poor_fit.eq(True)
    return sample.loc[fine.sort_values(kind="stable").index[:MOST_LENSES]].sort_index()


def _heading(sample: pd.DataFrame, shown: int) -> str:
    limit = observation.RESIDUAL_LIMIT
    text = f"From left to right: data less lens light, model arcs, whitened residuals (±{limit} σ)."
    if shown < len(sample):
        text += (
            f" These are {shown} of {len(sample)} lenses, chosen with the failed and poor fits "
            "first. All are in tables/sample.csv and figures/observation/."
        )
    return text


def _fitted(axes: Axes, x: float, y: float, side: float, row: Any, lens: xr.Dataset) -> None:
    """(x, y) is the top left of the pictures, each of which is `side` across."""
    arcs = style.linear_scale([lens.lensed_source])
    limits = Normalize(-observation.RESIDUAL_LIMIT, observation.RESIDUAL_LIMIT)
    pictures = (
        (lens.data.values - lens.lens_light.values, observation.BRIGHTNESS, arcs),
        (lens.lensed_source.values, observation.BRIGHTNESS, arcs),
        (lens.whitened_residual.values, observation.CONTRAST, limits),
    )
    for place, (values, colours, scale) in enumerate(pictures):
        step = math.ceil(max(values.shape) / MOST_PIXELS)
        picture = colours(scale(np.ma.masked_invalid(values[::step, ::step])), bytes=True)
        half_y, half_x = 0.49 * side * np.divide(values.shape, max(values.shape))
        mid_x, mid_y = x + (place + 0.5) * side, y + side / 2
        extent = (mid_x - half_x, mid_x + half_x, mid_y + half_y, mid_y - half_y)
        axes.imshow(picture, origin="lower", extent=extent, aspect="auto", interpolation="none")
    poor = bool(row.poor_fit)
    if poor:
        axes.add_patch(Rectangle((x, y), 3 * side, side, fill=False, ec=style.RED, linewidth=2))
    numbers = (
        rf"$\theta_E$ {row.einstein_radius:.2f}″   $\chi^2_\nu$ {labels.chi2(row.reduced_chi2)}"
    )
    axes.text(x, y - 0.05, numbers)
    warned = pd.notna(row.warnings) and row.warnings != ""  # an empty cell is read as NaN
    _caption(axes, x, y, side, row.lens, "POOR FIT" if poor else "warning" * warned)


def _failed(axes: Axes, x: float, y: float, side: float, row: Any) -> None:
    axes.add_patch(Rectangle((x, y), 3 * side, side, facecolor="0.92"))
    lines = int((side - GAP) / labels.LINE_HEIGHT)
    _write(axes, x + GAP, y + GAP, _cut(row.status, 3 * side - 2 * GAP, lines))
    _caption(axes, x, y, side, row.lens, "NO RESULTS")


def _caption(axes: Axes, x: float, y: float, side: float, name: str, verdict: str) -> None:
    _write(axes, x, y - CAPTION + GAP, _cut(name, 3 * side, 1))
    weight = "bold" if verdict.isupper() else "normal"
    axes.text(x + 3 * side, y - 0.05, verdict, ha="right", color=style.RED, weight=weight)


def _cut(text: str, width: float, most: int) -> str:
    """At most `most` lines of it."""
    lines = labels.literal(text, width - 0.1).splitlines()
    return "\n".join(lines[:most]) + "…" * (len(lines) > most)


def _write(axes: Axes, x: float, y: float, text: str) -> None:
    axes.text(x, y, text, va="top", parse_math=False)
