"""One lens's search at full size, with the residuals before and after, and its best candidate."""

import xarray as xr
from matplotlib.figure import Figure

from ringfisher.report.figures import labels, observation, panels, style
from ringfisher.report.figures.search import first_row, keys, mark

HEIGHT = 6.4  # inches


def draw(search: dict[str, xr.Dataset]) -> Figure:
    ((name, lens),) = search.items()
    found = int(lens.candidate_detected.sum())
    lines = [_described(lens.isel(candidate=index)) for index in range(max(found, 1))]
    lines[0] = f"{name}. {lines[0]}"
    caption = "\n".join(labels.literal(line, style.TWO_COLUMNS - 0.3) for line in lines)
    height = HEIGHT + labels.LINE_HEIGHT * len(caption.splitlines())
    figure = Figure((style.TWO_COLUMNS, height), layout="constrained")
    grid = figure.subplots(2, 3)
    first_row(grid[0], lens)
    after = ("the best candidate", "the perturber", "the perturbers")[min(found, 2)]
    for axes, values, title in (
        (grid[1, 0], lens.residual_before, "Residuals of the smooth lens"),
        (grid[1, 1], lens.residual_after, f"Residuals with {after}"),
    ):
        observation.residual_map(axes, values, "Data − model, whitened [σ]")
        axes.set_title(title)
        mark(axes, lens)
    error = lens.convergence_error
    panels.sky_map(grid[1, 2], error, style.MAGNITUDE, style.linear_scale([error]))
    panels.colour_bar(grid[1, 2], "Standard deviation of κ", "bottom", aspect=12)
    grid[1, 2].set_title("Error of that mass")
    for row in grid:
        panels.label_edges(row)
    figure.supxlabel(caption, fontsize=style.FONT_SIZE, parse_math=False)
    labels.legend(figure, keys())
    return figure


def _described(one: xr.Dataset) -> str:
    x, y, mass, error, significance, evidence = (
        float(one[f"candidate_{name}"])
        for name in ("x", "y", "mass_1kpc", "mass_1kpc_error", "significance", "delta_ln_z")
    )
    return (
        f"{'Detected' if one.candidate_detected else 'Not detected. Best candidate'} at "
        f"({x:.2f}″, {y:.2f}″): {significance:.1f}σ against a threshold of "
        f"{float(one.threshold):.1f}σ, Δ ln Z = {evidence:.1f}, and {mass:.2g} M☉ ± "
        f"{error / mass:.0%} within 1 kpc. {_by_band(one)}{one.candidate_doubts.item()}"
    )


def _by_band(one: xr.Dataset) -> str:
    if one.sizes.get("band", 1) == 1:
        return ""
    pairs = zip(one.band.values, one.candidate_band_significance.values, strict=True)
    return f"By band: {', '.join(f'{name} {value:.1f}σ' for name, value in pairs)}. "
