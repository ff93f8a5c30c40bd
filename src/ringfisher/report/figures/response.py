"""The response to each mode (m, n), per unit of convergence and per unit of deflection."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ringfisher.report.figures import labels, panels, style

PANELS = {
    "fisher": ("$F_{aa}$", "arcsec-2", "Response per unit convergence"),
    "k2_fisher": ("$k^2 F_{aa}$", "arcsec-4", "Response per unit deflection"),
}
CURVES = {
    "n_nyquist": {"label": "Nyquist wavenumber", "color": style.SKY},
    "n_critical": {"label": "Critical phase, k = m / Einstein radius", "color": "white"},
}


def draw(mode_response: pd.DataFrame, mode_curves: pd.DataFrame) -> Figure:
    figure = Figure((style.TWO_COLUMNS, 2.7), layout="constrained")
    # A black outline shows on any colour of the map, and in the legend.
    outline = [withStroke(linewidth=2.2, foreground="black")]
    for axes, (column, (quantity, unit, title)) in zip(
        figure.subplots(1, 2, gridspec_kw={"wspace": 0.06}), PANELS.items(), strict=True
    ):
        values = mode_response.pivot(index="n", columns="m", values=column)
        m, n = values.columns, values.index
        # F_aa spans many decades, and a logarithmic scale would flatten the band in k²F_aa.
        scale = style.log_scale([values], 5) if column == "fisher" else style.linear_scale([values])
        axes.imshow(
            values.to_numpy(),
            style.MAGNITUDE,
            scale,
            origin="lower",
            extent=(m[0] - 0.5, m[-1] + 0.5, n[0] - 0.5, n[-1] + 0.5),
            aspect="auto",
            interpolation="none",
        )
        axes.set(title=title, autoscale_on=False)
        panels.order_axis(axes.xaxis, "Azimuthal order $m$")
        panels.order_axis(axes.yaxis, "Radial order $n$")
        panels.colour_bar(axes, labels.with_unit(quantity, unit))
        for name, look in CURVES.items():
            axes.plot(mode_curves.m, mode_curves[name], path_effects=outline, **look)
    labels.legend(figure, axes.lines)
    return figure
