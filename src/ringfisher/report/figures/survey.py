"""A survey's expected detections and limit, against its number of lenses."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import style
from ringfisher.report.figures.limits import HALF_MODE, relic_axis


def draw(survey: xr.Dataset) -> Figure:
    figure = Figure((style.TWO_COLUMNS, 3), layout="constrained")
    counts, limit = figure.subplots(1, 2)
    sizes = survey.lenses
    found, error = survey.expected_detections, survey.expected_detections_error
    counts.errorbar(sizes, found, error, fmt="o-", color=style.BLUE, label="Haloes")
    counts.plot(sizes, survey.expected_false_alarms, ".--", color=style.RED, label="False alarms")
    fraction = float(survey.assumed_subhalo_fraction)
    counts.set(ylabel="Expected detections", title=f"Cold, with a subhalo fraction of {fraction:g}")
    ends = survey.half_mode_limit_low, survey.half_mode_limit_high
    limit.fill_between(
        sizes, *ends, color=style.SKY, alpha=0.4, linewidth=0, label="68 % of surveys"
    )
    limit.plot(sizes, survey.half_mode_limit, "o-", color=style.BLUE, label="Median")
    if (weak := survey.prior_only_share > 0.5).any():
        look = {"color": style.BLUE, "markerfacecolor": "white", "markersize": 5}
        limit.plot(sizes[weak], survey.half_mode_limit[weak], "o", label="Only the prior", **look)
    limit.set(ylabel=HALF_MODE, title="Expected upper limit, at 20 to 1")
    counts.set_ylim(style.log_limits([found, found + error, survey.expected_false_alarms]))
    for axes in (counts, limit):
        axes.set(xscale="log", yscale="log", xlabel="Lenses")
        axes.legend()
    relic_axis(limit, survey.half_mode_limit.values, survey.thermal_relic_limit.values, "right")
    return figure
