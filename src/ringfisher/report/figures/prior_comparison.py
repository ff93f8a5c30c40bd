"""Each prior's mean transfer function, at equal effective numbers of source parameters."""

import pandas as pd
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style

NAMES = {"fgl": "FGL", "matern": "Matérn"}
# The curves nearly coincide, and dashes let the lower ones show.
DASHES = ("-", "--", "-.", ":", (0, (2, 3)))


def draw(prior_curves: pd.DataFrame) -> Figure:
    figure = Figure((style.ONE_COLUMN, 2.5), layout="constrained")
    axes = figure.subplots()
    numbers = prior_curves.effective_parameters.astype(float)
    panels.log_x_axis(axes, "Effective number of source parameters", numbers)
    axes.set(ylim=(0, 1.03), ylabel="Mean transfer function $T$")
    for index, (prior, rows) in enumerate(prior_curves.groupby("prior", sort=False)):
        look = style.series(index) | {"linestyle": DASHES[index % len(DASHES)]}
        name = NAMES.get(str(prior), str(prior).capitalize())
        panels.curve(axes, rows.effective_parameters, rows.transfer, label=name, **look)
    if axes.lines:
        labels.legend(figure, axes.lines)
    else:
        labels.notice(axes, "No prior reaches any of the numbers tried")
    return figure
