"""Each population's signal-to-noise ratio against wavenumber, and a projected realisation."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ringfisher.report.figures import labels, panels, style

# In inches.
PLOT_HEIGHT, INSET_SIDE = 2.4, 1.15


def draw(populations: xr.Dataset, snr_curves: pd.DataFrame, power_law: pd.DataFrame) -> Figure:
    models = list(populations.model.values)
    width, columns = (style.ONE_COLUMN, 2) if len(models) <= 2 else (style.TWO_COLUMNS, 4)
    titles = [labels.literal(model, INSET_SIDE - 0.15) for model in models]
    title_height = labels.LINE_HEIGHT * max(title.count("\n") + 1 for title in titles)
    heights = (PLOT_HEIGHT, math.ceil(len(models) / columns) * (INSET_SIDE + title_height + 0.4))
    figure = Figure((width, sum(heights)), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
    # The tables hold no Nyquist wavenumber, and the store holds it in arcsec⁻¹ only.
    nyquist = float(populations.k_nyquist * populations.k_physical[0] / populations.k[0])
    fits = power_law.set_index("model").loc[models]
    keys = _curves(top.subplots(), snr_curves, fits, nyquist)
    _insets(bottom, populations, titles, min(columns, len(models)))
    labels.legend(figure, keys)
    return figure


def _curves(axes: Axes, table: pd.DataFrame, fits: pd.DataFrame, nyquist: float) -> list[Artist]:
    panels.wavenumber_axis(axes, table.k_physical, nyquist)
    axes.set(ylim=style.log_limits([table.snr / 2, table.snr + table.snr_std]), yscale="log")
    axes.set_ylabel(labels.with_unit("SNR", "arbitrary units"))
    panels.log_ticks(axes.yaxis, *axes.get_ylim())
    keys: list[Artist] = []
    for index, model in enumerate(fits.index):
        rows, look = table[table.model == model], style.series(index)
        k, snr, scatter = rows.k_physical, rows.snr, rows.snr_std
        text = labels.literal(model, 1.7) + _slope(fits.loc[model])
        keys.append(panels.curve(axes, k, snr, label=text, **look))
        if len(rows) > 1:
            axes.fill_between(k, snr - scatter, snr + scatter, fc=look["color"], alpha=0.2)
        else:
            axes.vlines(k, snr - scatter, snr + scatter, look["color"], linewidth=4, alpha=0.2)
    window = fits.k_physical_min.iloc[0], fits.k_physical_max.iloc[0]
    keys.append(axes.axvspan(*window, facecolor="0.92", zorder=0, label="Fit of power slope α"))
    return [*keys, axes.axvline(nyquist, label="Nyquist", **style.NYQUIST)]


def _insets(figure: SubFigure, populations: xr.Dataset, titles: list[str], columns: int) -> None:
    samples = populations.projected_convergence.isel(sample=0)
    scale = style.symmetric_scale([samples], 98)
    rows = math.ceil(len(titles) / columns)
    for index, (values, title) in enumerate(zip(samples, titles, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        panels.sky_map(axes, values, style.CONTRAST, scale)
        axes.set_title(title, color=style.series(index)["color"], parse_math=False)
        if index % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    panels.colour_bar(figure.axes, r"Projected $\kappa$", aspect=20 * rows)


def _slope(fit: pd.Series) -> str:
    """α of the power spectrum P ∝ k^(−α)."""
    if np.isnan(fit.slope):
        return ", no slope"
    error = "" if np.isnan(fit.slope_error) else f" ± {fit.slope_error:.2f}"
    return f", α = {fit.slope:.2f}{error}".replace("-", "−")
