"""Figures render without a warning, whatever the run's size and whatever things are called."""

import io
import pkgutil

import matplotlib
import pytest
from matplotlib.text import Text

from ringfisher import figures
from ringfisher.figures import labels, style
from tests.figures.synthetic import draw, results

pytestmark = pytest.mark.filterwarnings("error")

SHARED = {"labels", "panels", "style"}
FIGURES = sorted({module.name for module in pkgutil.iter_modules(figures.__path__)} - SHARED)
NAMES = ["_hidden", r"$\nothing{$", r"a\$b", "Abell é ü", "W" * 100, "1", "50% {x}", "透镜"]
SMALLEST = {
    "lenses": ["lens"],
    "models": ["model"],
    "resolutions": [8],
    "strengths": [1.0],
    "parameters": ["einstein_radius"],
    "orders": (0, 1),
    "realizations": 1,
}


def render(figure, kind="png"):
    file = io.BytesIO()
    with matplotlib.rc_context(style.STYLE):
        figure.savefig(file, format=kind, dpi=30)
    return file.getvalue()


@pytest.mark.parametrize("name", FIGURES)
def test_the_smallest_run_with_nothing_in_it(name):
    figure = draw(name, results(**SMALLEST, blank=True))
    render(figure)
    assert figure.get_figwidth() in (style.ONE_COLUMN, style.TWO_COLUMNS)
    bars = [image.colorbar for axes in figure.axes for image in axes.images if image.colorbar]
    assert all(bar.ax.get_xlabel() or bar.ax.get_ylabel() for bar in bars)


@pytest.mark.parametrize("name", ["macro_transfer", "resolution_sweep", "snr"])
def test_a_single_mode_is_a_dot_inside_the_frame(name):
    axes = draw(name, results(**SMALLEST)).axes[0]
    assert axes.lines[0].get_marker() == "o"
    assert axes.viewLim.contains(*axes.lines[0].get_xydata()[0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("snr", {"models": NAMES}),
        ("population_samples", {"models": [NAMES[1], NAMES[4]], "realizations": 1}),
        ("degree", {"lenses": NAMES[:2]}),
    ],
)
def test_names_stay_literal(name, settings):
    figure = draw(name, results(**settings))
    render(figure)
    plain = [text for text in figure.findobj(Text) if not text.get_parse_math()]
    shown = [text.get_text().replace("\n", "").split(", α")[0] for text in plain]
    for wanted in settings.get("models", settings.get("lenses"))[:7]:
        assert shown.count(wanted) == (2 if name == "snr" else 1)


def test_a_character_without_a_glyph_is_spelt_out():
    assert labels.literal("é透", 2) == "é<U+900F>"


def test_a_pdf_embeds_truetype_fonts():
    pdf = render(draw("resolution_sweep", results(**SMALLEST)), "pdf")
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
