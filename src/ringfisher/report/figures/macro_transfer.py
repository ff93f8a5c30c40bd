"""What the macro-model absorbs at each azimuthal order, and the responses of two parameters."""

import re

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style

ORDERS, MULTIPOLE = 60, 5


def draw(maps: xr.Dataset, macro_transfer_by_m: pd.DataFrame) -> Figure:
    table = macro_transfer_by_m[macro_transfer_by_m.m < ORDERS]
    symbols = {"einstein_radius": r"R_\mathrm{E}"} | _multipole(list(maps.parameter.values))
    figure = Figure((style.ONE_COLUMN, 4.6), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False).flat
    axes, insets = top.subplots(), bottom.subplots(1, len(symbols), squeeze=False)
    panels.curve(axes, table.m, table["all"], color="black", label="All parameters")
    for index, (name, symbol) in enumerate(symbols.items()):
        inset, colour = insets[0, index], style.COLOURS[index]
        panels.curve(axes, table.m, table[name], color=colour, label=f"${symbol}$ alone")
        values = maps.macro_response.sel(parameter=name)
        panels.sky_map(inset, values, style.RESIDUAL, style.symmetric_scale([values], 99))
        # Both parameters are angles, which the store's one unit for all parameters cannot say.
        panels.colour_bar(inset, labels.with_unit(r"$J/\sigma$", "arcsec-1"), "bottom", 15)
        inset.set_title(f"Response to ${symbol}$", color=colour)
    panels.label_edges(insets)
    panels.order_axis(axes.xaxis, "Azimuthal order $m$")
    axes.set(xlim=(-0.5, table.m.max() + 0.5), ylabel="Transfer function $T$")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, handlelength=1)
    return figure


def _multipole(parameters: list[str]) -> dict[str, str]:
    """The name and symbol of the amplitude of order `MULTIPOLE`, or else of the highest order."""
    matches = (re.fullmatch(r"a_(\d+)(_cos)?", name) for name in parameters)
    orders = {int(match[1]): match for match in matches if match}
    if not orders:
        return {}
    name, order, cosine = orders.get(MULTIPOLE, orders[max(orders)]).group(0, 1, 2)
    return {name: rf"a_{{{order},\mathrm{{cos}}}}" if cosine else f"a_{{{order}}}"}
