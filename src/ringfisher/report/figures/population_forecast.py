"""What a lens tells of each population: Δχ², band powers, and the lenses that tell them apart."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import ScaledTranslation

from ringfisher.report.figures import labels, panels, style

# Height of a row of panels, in inches.
ROW = 2.5
MEAN: dict[str, Any] = {"linestyle": ":", "linewidth": 1, "label": "Mean"}
GAUSSIAN: dict[str, Any] = {"linewidth": 0.8, "label": "Gaussian ±1σ"}
CALIBRATED: dict[str, Any] = {"linewidth": 4, "alpha": 0.35, "label": "Calibrated 68 %"}
# Of band power on each side of zero; more would crowd the numbers.
DECADES = 4


def draw(forecast: xr.Dataset) -> Figure:
    models = [forecast.isel(model=index) for index in range(len(forecast.model))]
    verdicts = [f"{_name(model, 2.2)}\n{_verdict(model)}" for model in models[1:]]
    lines = max((text.count("\n") + 3 for text in verdicts), default=0) * len(verdicts)
    title_lines = _name(models[0], 1.4).count("\n")
    heights = (ROW, max(ROW, 0.8 + labels.LINE_HEIGHT * lines) + labels.LINE_HEIGHT * title_lines)
    figure = Figure((style.TWO_COLUMNS, sum(heights)), layout="constrained")
    grid = figure.subplots(2, 2, height_ratios=heights)
    keys = _totals(grid[0, 0], models)
    _band_powers(grid[0, 1], forecast, models)
    _correlation(grid[1, 0], models[0])
    _lenses_needed(grid[1, 1], models, verdicts)
    keys += [Line2D([], [], color="0.25", **look) for look in (MEAN, GAUSSIAN, CALIBRATED)]
    labels.legend(figure, keys)
    return figure


def _totals(axes: Axes, models: list[xr.Dataset]) -> list[Artist]:
    """Cumulative, which needs no bins and shows the tail that the massive haloes make."""
    panels.log_x_axis(axes, r"Total $\Delta\chi^2$", *(model.delta_chi2 for model in models))
    axes.set(ylim=(0, 1.03), ylabel="Cumulative share of realisations", title="Signal in one lens")
    keys: list[Artist] = []
    for index, model in enumerate(models):
        totals, look = np.sort(model.delta_chi2.dropna("realization")), style.series(index)
        steps, shares = np.r_[totals[:1], totals], np.linspace(0, 1, len(totals) + 1)
        text = _name(model, 1.7) + _nonlinear(model)
        keys += axes.step(steps, shares[: len(steps)], where="post", label=text, **look)
        axes.axvline(float(model.expected_delta_chi2), color=look["color"], **MEAN)
    return keys


def _band_powers(axes: Axes, forecast: xr.Dataset, models: list[xr.Dataset]) -> None:
    panels.wavenumber_axis(axes, forecast.band_k / 1.2, forecast.band_k * 1.2, unit="arcsec-1")
    _signed_log_axis(axes, forecast)
    axes.set_ylabel(labels.with_unit("Band power", forecast.band_power.units))
    axes.set_title("Band powers from one lens")
    axes.axhline(0, color="0.75", linewidth=0.6)
    for index, model in enumerate(models):
        # Side by side on the page, as all have the same wavenumbers.
        points = (index - (len(models) - 1) / 2) * min(5, 15 / len(models))
        moved = axes.transData + ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
        look = {"color": style.series(index)["color"], "transform": moved}
        k, power, error = model.band_k, model.band_power, model.band_error
        axes.vlines(k, model.band_low, model.band_high, **look, **CALIBRATED)
        axes.vlines(k, power - error, power + error, **look, **GAUSSIAN)
        axes.plot(k, power, "o", **look)


def _signed_log_axis(axes: Axes, forecast: xr.Dataset) -> None:
    """Linear through zero, as an estimate may be negative, and logarithmic beyond."""
    power, error = forecast.band_power, forecast.band_error
    ends = np.ravel([power, power - error, power + error, forecast.band_low, forecast.band_high])
    ends = ends[np.isfinite(ends)]
    _, largest = style.log_limits([np.abs(ends)])
    weakest = float(power.where(power > 0).fillna(largest).min())
    linear = 10 ** np.floor(np.log10(max(weakest, largest / 10**DECADES)))
    axes.set_yscale("symlog", linthresh=linear)
    axes.set_ylim(2 * ends.min(initial=-linear / 4), 2 * ends.max(initial=linear))


def _correlation(axes: Axes, model: xr.Dataset) -> None:
    k = model.band_k.values
    axes.imshow(
        model.band_correlation, style.CONTRAST, Normalize(-1, 1), origin="lower", aspect="auto"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(range(0, len(k), 1 + len(k) // 8))
        axis.set_major_formatter(FuncFormatter(lambda band, _: f"{k[round(band)]:.3g}"))
        axis.set_label_text(labels.with_unit("Mean $k$ of band", model.band_k.units))
    axes.set_title(f"Gaussian errors of {_name(model, 1.4)}", parse_math=False)
    panels.colour_bar(axes, "Correlation")


def _lenses_needed(axes: Axes, models: list[xr.Dataset], verdicts: list[str]) -> None:
    first, *others = models
    names = ("lenses_needed_low", "lenses_needed", "lenses_needed_high")
    counts = np.array([[float(model[name]) for name in names] for model in others])
    panels.log_x_axis(axes, "Lenses needed, with 68 % range", counts / 2, counts * 2)
    axes.set(ylim=(max(1, len(others)) - 0.7, -0.7), yticks=[])
    _, right = axes.get_xlim()
    if right < 1e5:
        axes.xaxis.set_major_formatter("{x:,g}")
    title = f"To reject {_name(first, 1.7)} at {float(first.significance):g}σ"
    axes.set_title(title, parse_math=False)
    for row, ((low, needed, high), text) in enumerate(zip(counts, verdicts, strict=True)):
        colour = style.series(row + 1)["color"]
        axes.plot([low, np.minimum(high, right)], [row, row], color=colour)
        axes.plot(needed, row, "o", color=colour, markersize=5)
        if np.isfinite(low) and np.isinf(high):
            axes.plot(right, row, ">", color=colour, markersize=5, clip_on=False)
        edge = axes.get_yaxis_transform()
        axes.annotate(text, (0, row), (6, 5), edge, "offset points", va="bottom", parse_math=False)
    if not np.isfinite(counts).any():
        axes.set_xticks([])
        axes.minorticks_off()
    if not others:
        labels.notice(axes, "No other model to compare")


def _verdict(model: xr.Dataset) -> str:
    if np.isnan(model.lenses_needed):
        return "too few realisations"
    if np.isinf(model.lenses_needed):
        return "cannot be told apart"
    needed, low, high = (
        f"{float(model[f'lenses_needed{end}']):,.0f}".replace("inf", "∞").replace("nan", "unknown")
        for end in ("", "_low", "_high")
    )
    return f"{needed} ({low} to {high})"


def _nonlinear(model: xr.Dataset) -> str:
    share = float(model.nonlinear_share)
    return f" ({100 * share:.3g} % non-linear)" if share > 0 else ""


def _name(model: xr.Dataset, width: float) -> str:
    return labels.literal(model.model.item(), width)
