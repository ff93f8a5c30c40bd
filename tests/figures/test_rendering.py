"""Figures render without a warning, whatever the run's size and whatever things are called."""

import io
import pkgutil

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from ringfisher.report import figures
from ringfisher.report.figures import labels, style
from tests.figures.synthetic import draw, forecasts, results

pytestmark = pytest.mark.filterwarnings("error")

SHARED = {"labels", "panels", "style"}
FIGURES = sorted({module.name for module in pkgutil.iter_modules(figures.__path__)} - SHARED)
NAMES = ["_hidden", r"$\nothing{$", r"a\$b", "Abell é 50% {x}", "W" * 100]
SMALLEST = {
    "lenses": ["lens"],
    "models": ["model"],
    "resolutions": [8],
    "strengths": [1.0],
    "parameters": ["einstein_radius"],
    "orders": (0, 1),
    "realizations": 1,
}
SMALLEST_FORECAST = {
    "lenses": ["lens"],
    "models": ["model"],
    "masses": [1e8],
    "realizations": 1,
    "bands": 1,
    "priors": [],
}
ONE_MODE = results(**SMALLEST)
BLANK = results(**SMALLEST, blank=True) | forecasts(**SMALLEST_FORECAST, constant=np.nan)


def render(figure):
    """In one pass, where saving takes two."""
    with matplotlib.rc_context(style.STYLE):
        figure.set_dpi(30)
        FigureCanvasAgg(figure).draw()


@pytest.mark.parametrize("name", FIGURES)
def test_the_smallest_run_with_nothing_in_it(name):
    figure = draw(name, BLANK)
    render(figure)
    assert figure.get_figwidth() in (style.ONE_COLUMN, style.TWO_COLUMNS)
    bars = [image.colorbar for axes in figure.axes for image in axes.images if image.colorbar]
    assert all(bar.ax.get_xlabel() or bar.ax.get_ylabel() for bar in bars)


def test_a_forecast_without_haloes():
    stored = forecasts(**SMALLEST_FORECAST | {"models": NAMES[:2]}, constant=0.0)
    render(draw("population_forecast", stored))


@pytest.mark.parametrize("name", ["macro_transfer", "resolution_sweep", "snr"])
def test_a_single_mode_is_a_dot_inside_the_frame(name):
    axes = draw(name, ONE_MODE).axes[0]
    assert axes.lines[0].get_marker() == "o"
    assert axes.viewLim.contains(*axes.lines[0].get_xydata()[0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("snr", {"models": NAMES}),
        ("population_samples", {"models": NAMES[1:2]}),
        ("degree", {"lenses": NAMES[1:2]}),
    ],
)
def test_names_stay_literal(name, settings):
    figure = draw(name, results(**SMALLEST | settings))
    render(figure)
    plain = [text for text in figure.findobj(Text) if not text.get_parse_math()]
    shown = [text.get_text().replace("\n", "").split(", ")[0] for text in plain]
    for wanted in settings.get("models", settings.get("lenses")):
        assert shown.count(wanted) == (2 if name == "snr" else 1)


def test_a_character_without_a_glyph_is_spelt_out():
    assert labels.literal("é透", 2) == "é<U+900F>"


def test_a_pdf_embeds_truetype_fonts():
    figure, file = Figure(), io.BytesIO()
    figure.text(0, 0, "T")
    with matplotlib.rc_context(style.STYLE):
        figure.savefig(file, format="pdf")
    pdf = file.getvalue()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
