"""One lens's posterior: each of its main parameters, and each pair of them."""

import corner
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, style
from ringfisher.report.tables.posterior import drawn

GALAXY = {"einstein_radius": "θ$_E$ [″]", "t": "t", "q": "q", "gamma_ext": "γ"}
# Of the other parts, by the ends of their names. Masses and radii are drawn as logarithms.
HALO = {"_mass_1kpc": "M$_{1 kpc}$/M$_☉$", "_scale_radius": "r$_s$/kpc"}
HALO |= {"_truncation_radius": "r$_t$/kpc"}
MOST_PARAMETERS = 8


def draw(posterior: dict[str, xr.Dataset]) -> Figure:
    ((name, lens),) = posterior.items()
    shown = dict(list(_shown(drawn(lens)).items())[:MOST_PARAMETERS])
    side = style.TWO_COLUMNS
    figure = Figure((side, side))
    corner.corner(
        np.column_stack([each.ravel() for each in shown.values()]),
        fig=figure,
        labels=list(shown),
        range=list(map(_range, shown.values())),
        bins=20,
        smooth=0.7,  # bins; more would widen the contours
        levels=(0.68, 0.95),
        quantiles=(0.16, 0.5, 0.84),
        color=style.BLUE,
        plot_density=False,
        max_n_ticks=3,
        labelpad=0.15,
        data_kwargs={"alpha": 0.4},
        quiet=True,
    )
    figure.subplots_adjust(left=0.9 / side, bottom=1 / side)
    text = f"{name}. The contours hold 68 and 95 % of {lens.diverging.size:,} draws."
    figure.text(0.98, 0.98, labels.literal(text, side / 2), ha="right", va="top", parse_math=False)
    return figure


def _range(values: np.ndarray) -> tuple[float, float]:
    """With room for the outer contour, and for a chain that never moved."""
    margin = 0.1 * np.ptp(values) + 1e-9
    return values.min() - margin, values.max() + margin


def _shown(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By label: the galaxy's, then the haloes', then the other galaxies' masses."""
    shown = {label: draws[name] for name, label in GALAXY.items() if name in draws}
    for name, values in draws.items():
        for end in filter(name.endswith, HALO):
            shown[f"{_part(name, end)}\nlog$_{{10}}$ {HALO[end]}"] = np.log10(values)
    for name, values in draws.items():
        if name.endswith(end := "_einstein_radius"):
            shown[f"{_part(name, end)}\n{GALAXY['einstein_radius']}"] = values
    return shown


def _part(name: str, end: str) -> str:
    return name.removesuffix(end).replace("_", " ").capitalize()
