"""A sample's likelihood, each lens's share of it, and the power of the unresolved field."""

from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ringfisher.analysis.limits.band_powers import LEAST_CURL_PROBABILITY
from ringfisher.analysis.limits.marginal import ODDS
from ringfisher.report.figures import labels, style

HALF_MODE = r"Half-mode mass [$M_\odot$]"
MOST_LENSES, DECADES = 10, 3


def draw(limits: xr.Dataset) -> Figure:
    figure = Figure((style.TWO_COLUMNS, 6.2), layout="constrained")
    (plane, curve), (shares, power) = figure.subplots(2, 2)
    _plane(plane, limits)
    _curve(curve, limits)
    _shares(shares, limits)
    _power(power, limits)
    if power.lines:
        labels.legend(figure, power.get_legend_handles_labels()[0])
    mass = limits.sel(parameter="half_mode_mass")
    caption = (
        f"{int(limits.detections.sum())} detection(s) in {int(limits.detections.count())} of "
        f"{len(limits.lens)} lenses.\n{fill(f'Half-mode mass: {mass.verdict.item()}', 125)}"
    )
    figure.supxlabel(caption, fontsize=style.FONT_SIZE, parse_math=False)
    return figure


def relic_axis(axes: Axes, mass: np.ndarray, kev: np.ndarray, side: str) -> None:
    """Beside an axis of half-mode mass. One is a power law of the other, with the index −3.33."""
    norm = float(np.mean(mass * kev**3.33))
    functions = (
        lambda m: (norm / np.maximum(m, 1e-30)) ** (1 / 3.33),
        lambda k: norm / np.maximum(k, 1e-30) ** 3.33,
    )
    if side == "top":
        axes.secondary_xaxis("top", functions).set_xlabel("Thermal relic [keV]")
    else:
        axes.secondary_yaxis("right", functions).set_ylabel("Thermal relic [keV]")


def _plane(axes: Axes, limits: xr.Dataset) -> None:
    mass, fraction = limits.half_mode_mass.values, limits.subhalo_fraction.values
    axes.set(xscale="log", yscale="log", xlabel=HALF_MODE, ylabel="Subhalo fraction")
    axes.set(xlim=mass[[0, -1]], title="Likelihood; 68 % and 95 % of the posterior")
    if len(fraction) == 1:
        return labels.notice(axes, f"The fraction is held at {fraction[0]:g}")
    like = np.exp(limits.log_likelihood.values.T)
    image = axes.pcolormesh(mass, fraction, like, cmap="Blues", vmin=0, vmax=1.3, rasterized=True)
    axes.figure.colorbar(
        image,
        ax=axes,
        label="Over the highest",
        boundaries=np.linspace(0, 1, 51),
        ticks=[0, 0.5, 1],
    )
    ordered = np.sort(like.ravel())
    levels = np.unique(np.interp([0.05, 0.32], ordered.cumsum() / ordered.sum(), ordered))
    if like.min() < levels[0]:
        axes.contour(mass, fraction, like, levels, colors="black", linewidths=0.8)
    return None


def _curve(axes: Axes, limits: xr.Dataset) -> None:
    mass, found = limits.half_mode_mass.values, limits.sel(parameter="half_mode_mass")
    axes.plot(mass, limits.half_mode_likelihood, color=style.BLUE)
    axes.axhline(1 / ODDS, label=f"Odds of {ODDS:g} to 1", **style.NYQUIST)
    if np.isfinite(found.high_at_odds):
        axes.axvline(float(found.high_at_odds), color=style.RED, label="Upper limit")
    axes.set(xscale="log", xlim=mass[[0, -1]], ylim=(0, 1.25), xlabel=HALF_MODE)
    axes.set_ylabel("Likelihood, averaged over all else")
    axes.legend(loc="upper left", ncols=2)
    relic_axis(axes, mass, limits.thermal_relic_mass.values, "top")


def _shares(axes: Axes, limits: xr.Dataset) -> None:
    shares = limits.information_share.dropna("lens")
    shares = shares.sortby(-shares)[:MOST_LENSES]
    axes.barh(range(len(shares)), 100 * shares.values, color=style.BLUE)
    names = [labels.literal(str(name)[:24], 2.5) for name in shares.lens.values]
    axes.set_yticks(range(len(shares)), names, parse_math=False)
    axes.invert_yaxis()
    axes.set(xlabel="Share of the information [%]", title="The lenses that count most")


def _power(axes: Axes, limits: xr.Dataset) -> None:
    axes.set(xlabel=labels.with_unit("k", "arcsec-1"), ylabel="$k^2 P/2\\pi$ of the convergence")
    if not limits.detections.count():
        return labels.notice(axes, "No lens could be used")
    k = limits.sample_effective_k.values
    axes.set(xscale="log", yscale="log")
    axes.set_xlim(float(limits.band_k_min[0]), float(limits.band_k_max[-1]))
    chance = float(limits.sample_curl_probability)
    failed = "\nIt fails, so take these as upper limits" * (chance < LEAST_CURL_PROBABILITY)
    axes.set_title(f"Unresolved field. Curl test: p = {chance:.2g}{failed}")
    upper, power = limits.sample_power_upper_limit.values, limits.sample_power.values
    for name, shift, colour, text in (
        ("power", 1, "black", "Mass less curl"),
        ("curl_power", 1.1, "0.6", "Curl"),
    ):
        value, error = (limits[f"sample_{name}{end}"].values for end in ("", "_error"))
        shown = np.where(value > 2 * error, value, np.nan)
        axes.errorbar(shift * k, shown, error, fmt="o", color=colour, label=f"{text}, over 2σ")
    low = power <= 2 * limits.sample_power_error.values
    axes.plot(k[low], upper[low], "v", color="black", markersize=5, label="95 % upper limit")
    curves = [("Cold, as in the limit", limits.sample_cold_power.values)]
    curves += zip(limits.model.values[:6], limits.sample_predicted_power.values, strict=False)
    for index, (name, values) in enumerate(curves):
        # A legend drops a label that starts with an underscore.
        axes.plot(
            k, values, marker=".", label=f" {labels.literal(name[:24], 3)}", **style.series(index)
        )
    floor = min(upper.min(), curves[0][1].min() + upper.min() / 10**DECADES) / 30
    axes.set_ylim(floor, 5 * max(upper.max(), *(values.max() for _, values in curves)))
    return None
