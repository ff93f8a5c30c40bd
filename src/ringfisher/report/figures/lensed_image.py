"""The source with its caustic, and its lensed image with the critical curve and the annulus."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, panels, style


def draw(maps: xr.Dataset) -> Figure:
    figure = Figure((style.TWO_COLUMNS, 2.95), layout="compressed")
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    for axes, values, title in ((left, maps.source, "Source"), (right, maps.image, "Lensed image")):
        panels.sky_map(axes, values, style.BRIGHTNESS, style.linear_scale([values]))
        panels.colour_bar(axes, labels.with_unit("Brightness", values.units))
        axes.set_title(title)
    panels.lens_curve(left, maps.caustic)
    curve = panels.lens_curve(right, maps.critical_curve, label="Caustic and critical curve")
    labels.legend(figure, [curve, panels.annulus(right, maps)])
    return figure
