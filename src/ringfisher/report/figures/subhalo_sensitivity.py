"""For each lens, the Δχ² of one halo at each position, and the lowest mass that is detected."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ringfisher.report.figures import labels, panels, style

MASSES_SHOWN, DECADES = 3, 3
UNDETECTED = "0.85"
# Low masses are bright, so that bright means sensitive in every column.
LOWEST_MASS = style.MAGNITUDE.reversed().with_extremes(bad=UNDETECTED)


def draw(subhalos: dict[str, xr.Dataset]) -> Figure:
    names, lenses = list(subhalos), list(subhalos.values())
    shown = np.unique(np.linspace(0, len(lenses[0].mass) - 1, MASSES_SHOWN).round().astype(int))
    columns = len(shown) + 1
    height = min(2.3, 6.2 / columns) * len(names) + 1.15
    figure, grid = panels.named_rows(names, columns, (style.TWO_COLUMNS, height))
    for column, index in zip(grid.T[:-1], shown, strict=True):
        _delta_chi2(column, [lens.isel(mass=index) for lens in lenses])
    _lowest_mass(grid[:, -1], lenses)
    for row, lens in zip(grid, lenses, strict=True):
        for axes in row:
            annulus = panels.annulus(axes, lens)
    panels.label_edges(grid)
    first, *others = {float(lens.threshold) for lens in lenses}
    level = "each lens's own" if others else f"Δχ² = {first:.4g}"
    keys = [
        Line2D([], [], label=f"Detection threshold, {level}", **style.CONTOUR),
        annulus,
        Patch(label="Non-linear response", **style.HATCH),
        Patch(label="No mass tried is detected", facecolor=UNDETECTED),
    ]
    labels.legend(figure, keys)
    return figure


def _delta_chi2(column: np.ndarray, lenses: list[xr.Dataset]) -> None:
    # Δχ² is absolute, so the lenses share a scale. Masses cannot, being decades apart.
    scale = style.log_scale([lens.delta_chi2 for lens in lenses], DECADES)
    for axes, lens in zip(column, lenses, strict=True):
        panels.sky_map(axes, lens.delta_chi2, style.MAGNITUDE, scale)
        panels.hatch(axes, lens.nonlinear)
        values, level = lens.delta_chi2, float(lens.threshold)
        if (values < level).any() and (values > level).any():
            axes.contour(values.x, values.y, values, [level]).set(**style.CONTOUR, facecolor="none")
    column[0].set_title(rf"$M_{{200}} = {labels.scientific(float(lenses[0].mass))}\,M_\odot$")
    panels.colour_bar(column, r"$\Delta\chi^2$", "bottom", aspect=14)


def _lowest_mass(column: np.ndarray, lenses: list[xr.Dataset]) -> None:
    found = [lens.minimum_mass for lens in lenses]
    # With nothing detected, the bar spans the masses that were tried.
    spanned = found if any(values.count() for values in found) else [lenses[0].mass]
    scale = style.log_scale(spanned, decades=12)
    for axes, lens in zip(column, lenses, strict=True):
        panels.sky_map(axes, lens.minimum_mass, LOWEST_MASS, scale)
        panels.hatch(axes, lens.minimum_mass_nonlinear)
    column[0].set_title("Lowest detectable mass")
    label = r"$M_{200}$ [$M_\odot$]"
    lightest = float(lenses[0].mass[0])
    if any((values <= lightest).any() for values in found):
        label += f"\nupper limit at ${labels.scientific(lightest)}$"
    panels.colour_bar(column, label, "bottom", aspect=14)
