"""The transfer function at each source resolution, with a panel for each prior strength."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style


def draw(transfer_curves: pd.DataFrame) -> Figure:
    cases = transfer_curves.groupby("strength", sort=False)
    resolutions = sorted(transfer_curves.resolution.unique())
    # The last of viridis is too pale on white.
    shades = colormaps["viridis"](np.linspace(0, 0.88, len(resolutions)))
    nyquist = transfer_curves.k_physical_nyquist.iloc[0]
    columns = 2 if len(cases) == 4 else min(len(cases), 3)
    rows = math.ceil(len(cases) / columns)
    width = style.TWO_COLUMNS if columns > 1 else style.ONE_COLUMN
    figure = Figure((width, (2.2 if columns == 3 else 2.6) * rows), layout="constrained")
    for index, (strength, case) in enumerate(cases):
        axes = figure.add_subplot(rows, columns, index + 1)
        panels.wavenumber_axis(axes, transfer_curves.k_physical, nyquist)
        axes.set(ylim=(-0.02, 1.02), title=_title(strength))
        if index % columns == 0:
            axes.set_ylabel("Transfer function $T$")
        for resolution, shade in zip(resolutions, shades, strict=True):
            line = case[case.resolution == resolution]
            text = f"{resolution}² pixels"
            panels.curve(axes, line.k_physical, line.transfer, color=shade, label=text)
        axes.axvline(nyquist, label="Nyquist", **style.NYQUIST)
    labels.legend(figure, axes.lines)
    return figure


def _title(strength: object) -> str:
    """One strength that is a word turns the whole column into text."""
    try:
        return rf"$\lambda$ = {float(str(strength)):.10g}"
    except ValueError:
        return rf"$\lambda$ from the {strength}"
