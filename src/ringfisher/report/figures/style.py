"""How every figure looks: sizes, fonts, colours and colour scales."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

# A journal's widths, in inches.
ONE_COLUMN, TWO_COLUMNS = 3.4, 7.1
# Matplotlib ships this font, so a figure is the same on every machine.
FONT, FONT_SIZE = "DejaVu Sans", 8

STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "font.family": FONT,
    "font.size": FONT_SIZE,
    "mathtext.fontset": "dejavusans",
    # Journals refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
    "axes.titlesize": FONT_SIZE,
    "axes.titlepad": 4,
    "axes.labelpad": 3,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 4),
    "hatch.linewidth": 0.7,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "legend.frameon": False,
    "legend.borderaxespad": 0.2,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.size": 1.5,
    "ytick.minor.size": 1.5,
}

# Okabe and Ito's colour-blind-safe set, with wine for the yellow that vanishes on white.
BLUE, RED, GREEN, SKY = "#0072b2", "#d55e00", "#009e73", "#56b4e9"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", "#e69f00", SKY, "#882255", "black")

# Pixels outside the annulus are NaN. They must not look like a value on the scale.
BRIGHTNESS = colormaps["gray"]
CONTRAST = colormaps["RdBu_r"].with_extremes(bad="0.85")
RESIDUAL = colormaps["gray"].with_extremes(bad="#dde6f0")
MAGNITUDE = colormaps["magma"].with_extremes(bad="0.85")

NYQUIST: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 0.9}
# Both must show on the darkest and on the lightest colour of a map.
HATCH: dict[str, Any] = {"hatch": "/////", "edgecolor": GREEN, "fill": False, "linewidth": 0}
CONTOUR: dict[str, Any] = {
    "color": "white",
    "linewidth": 0.6,
    "path_effects": [withStroke(linewidth=1.3, foreground="black")],
}


class _FlooredLogNorm(LogNorm):
    """Zero takes the lowest colour, where `LogNorm` would show it as missing."""

    def __call__(self, value: Any, clip: bool | None = None) -> Any:
        return super().__call__(np.maximum(value, np.finfo(np.float32).tiny), clip)


def series(index: int) -> dict[str, Any]:
    """The colour and dashes of the `index`th of several unordered curves."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "-.", ":")[turn % 3]}


def linear_scale(arrays: Iterable[ArrayLike], percentile: float = 100) -> Normalize:
    """From zero to a percentile of the positive values."""
    return Normalize(0, np.percentile(_positive(arrays), percentile))


def symmetric_scale(arrays: Iterable[ArrayLike], percentile: float = 100) -> Normalize:
    """Centred on zero, out to a percentile of the magnitudes."""
    top = np.percentile(_positive(np.abs(array) for array in arrays), percentile)
    return Normalize(-top, top)


def log_scale(arrays: Iterable[ArrayLike], decades: float, percentile: float = 100) -> LogNorm:
    """Down from a percentile of the positive values, by between one and `decades` decades."""
    values = _positive(arrays)
    top = np.percentile(values, percentile)
    return _FlooredLogNorm(np.clip(values.min(), top / 10**decades, top / 10), top)


def log_limits(arrays: Iterable[ArrayLike]) -> tuple[float, float]:
    """Axis limits around the positive values, at least a decade apart so that there are ticks."""
    values = _positive(arrays)
    low, high = values.min(), values.max()
    margin = max(1.15, np.sqrt(10 * low / high))
    return low / margin, high * margin


def _positive(arrays: Iterable[ArrayLike]) -> np.ndarray:
    """Never empty, so that a blank map or curve still has a scale."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values) & (values > 0)]
    return values if values.size else np.ones(1)
