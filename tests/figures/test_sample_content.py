"""The contact sheet, and each observed lens's own figure."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_array_equal

from ringfisher.io.storage.tables import read_table, write_table
from ringfisher.report.figures import contact_sheet, observation, style
from tests.figures.plotted import assert_shows, maps_of
from tests.figures.synthetic import draw, forecasts, sample_table
from tests.figures.test_rendering import NAMES

pytestmark = pytest.mark.filterwarnings("error")
GOOD, POOR = forecasts()["observations"].values()


def sheet(observations, **failures):
    table = sample_table(observations, **failures)
    return draw("contact_sheet", {"observations": observations, "sample": table})


def texts_of(figure):
    return [text.get_text().replace("\n", " ") for text in figure.findobj(Text)]


def assert_text_is_on_the_page(figure):
    with matplotlib.rc_context(style.STYLE):
        figure.draw_without_rendering()
    for text in (*figure.texts, *figure.axes[0].texts):
        assert all(figure.bbox.contains(*xy) for xy in text.get_window_extent().corners()), text


def test_a_lens_s_own_figure():
    figure = draw("fit", {"observations": {NAMES[1]: POOR}})
    model, arcs = POOR.lens_light + POOR.lensed_source, POOR.data - POOR.lens_light
    shown = (POOR.data, model, POOR.source, arcs, POOR.lensed_source, POOR.whitened_residual)
    maps = maps_of(figure)
    for axes, values in zip(maps, shown, strict=True):
        assert_shows(axes, values)
    assert_array_equal(maps[2].lines[0].get_xydata(), POOR.caustic)
    assert_array_equal(maps[3].lines[0].get_xydata(), POOR.critical_curve)
    heading, warnings = (t.get_text() for t in figure.texts)
    assert heading.startswith(NAMES[1]) and heading.endswith("POOR FIT")
    assert "1.234″ ± 0.002″" in heading and "3.46" in heading
    assert warnings == POOR.warnings.item()
    assert_text_is_on_the_page(figure)


def test_neighbours_and_cosmic_rays_are_marked_on_the_data():
    marks = observation.mark_found(Figure().subplots(), GOOD)
    places = {label: line.get_xydata().tolist() for label, line in marks.items()}
    assert places == {
        "Neighbour": [pytest.approx([-0.2, -0.1])],
        "Neighbour with mass": [pytest.approx([0.1, 0.2])],
        "Cosmic ray": [[GOOD.x[1], GOOD.y[0]]],
    }
    for name in ("fit", "observation"):
        assert {*marks} <= {*texts_of(draw(name, {"observations": {"a": GOOD}}))}


def test_long_warnings_lengthen_the_figure():
    lens = GOOD.assign(warnings="The mask hides much of the ring. " * 40)
    figure = draw("fit", {"observations": {NAMES[-1]: lens}})
    assert " ".join(texts_of(figure)).count("The mask hides much of the ring.") == 40
    assert_text_is_on_the_page(figure)


def test_the_contact_sheet_has_a_cell_for_each_lens():
    figure = sheet({NAMES[1]: GOOD, NAMES[-1]: POOR}, _lost=r"No $\file$. " + "Why? " * 400)
    texts, images = texts_of(figure), figure.axes[0].images
    assert {NAMES[1], "_lost"} <= {*texts} and any(t.startswith(r"No $\file$.") for t in texts)
    assert texts.count("POOR FIT") == texts.count("NO RESULTS") == 1
    assert sum("1.23″" in text for text in texts) == 2 and any("3.46" in text for text in texts)
    assert len(images) == 6
    top = GOOD.lensed_source.values.max()
    for image, colours, values in (
        (images[0], observation.BRIGHTNESS, (GOOD.data - GOOD.lens_light) / top),
        (images[1], observation.BRIGHTNESS, GOOD.lensed_source / top),
        (images[5], observation.CONTRAST, POOR.whitened_residual / 10 + 0.5),
    ):
        assert_array_equal(image.get_array(), colours(values.values, bytes=True))
    # Row 0 is at the bottom of the page, as in every other map.
    low, high = (figure.axes[0].transData.transform((0, y))[1] for y in images[0].get_extent()[2:])
    assert images[0].origin == "lower" and low < high
    assert_text_is_on_the_page(figure)


@pytest.mark.parametrize("warnings", ["", "Take care."])
def test_the_sheet_reads_its_marks_from_the_table_as_it_is_saved(tmp_path, warnings):
    lenses = {"a": GOOD.assign(warnings=warnings), "b": POOR}
    write_table(tmp_path / "sample.csv", [sample_table(lenses, lost="No file.")])
    table = read_table(tmp_path / "sample.csv")
    texts = texts_of(draw("contact_sheet", {"observations": lenses, "sample": table}))
    assert (texts.count("warning"), texts.count("POOR FIT")) == (bool(warnings), 1)


def test_a_sample_too_large_for_the_sheet_keeps_its_failures_and_poor_fits(monkeypatch):
    monkeypatch.setattr(contact_sheet, "MOST_LENSES", 4)
    texts = texts_of(sheet(dict.fromkeys("abcde", GOOD) | {"poor": POOR}, lost="No file."))
    assert [t for t in texts if t in (*"abcde", "poor", "lost")] == ["a", "b", "poor", "lost"]
    assert any("4 of 7 lenses" in text for text in texts)


@pytest.mark.parametrize("count", [30, 450])
def test_the_sheet_stays_page_shaped_and_bounded(count):
    width, height = sheet({}, **{f"{n}": "No." for n in range(count)}).get_size_inches()
    assert 1 < height / width < 2 and np.hypot(width, height) < 50
