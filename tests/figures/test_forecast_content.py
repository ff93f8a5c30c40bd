"""What is plotted is what is stored, for the forecasts and the observed lenses."""

import numpy as np
import pytest
from matplotlib.patches import Circle, PathPatch
from numpy.testing import assert_array_equal

from tests.figures.plotted import assert_shows, assert_traces, legend_of, maps_of
from tests.figures.synthetic import draw, forecasts

pytestmark = pytest.mark.filterwarnings("error")
STORED = forecasts()


def texts_of(axes):
    return [text.get_text() for text in axes.texts]


def radii_of(axes):
    return [patch.radius for patch in axes.patches if isinstance(patch, Circle)]


def assert_hatches(axes, flagged):
    centres = np.dstack(np.meshgrid(flagged.x, flagged.y)).reshape(-1, 2)
    covered = np.zeros(len(centres), bool)
    for patch in axes.patches:
        if isinstance(patch, PathPatch) and patch.get_hatch():
            covered |= patch.get_path().contains_points(centres)
    assert_array_equal(covered.reshape(flagged.shape), flagged)


def test_prior_comparison():
    table = STORED["prior_curves"]
    figure = draw("prior_comparison", STORED)
    for line, prior in zip(figure.axes[0].lines, ("fgl", "gradient"), strict=True):
        rows = table[table.prior == prior]
        assert_traces(line, rows.effective_parameters, rows.transfer)
    assert legend_of(figure) == ["FGL", "Gradient"]


def test_subhalo_sensitivity():
    figure = draw("subhalo_sensitivity", STORED)
    rows = np.reshape(maps_of(figure), (2, 4))
    for (*row, last), name in zip(rows, ("first", "second"), strict=True):
        lens = STORED["subhalos"][name]
        assert texts_of(row[0]) == [name]
        for axes, index in zip(row, (0, 2, 4), strict=True):
            assert_shows(axes, lens.delta_chi2[index])
            assert_hatches(axes, lens.nonlinear[index])
            assert list(axes.collections[0].levels) == [25]
        assert_shows(last, lens.minimum_mass)
        assert_hatches(last, lens.minimum_mass_nonlinear)
        assert radii_of(last) == [1, 2]
    masses = ("10^{7}", r"3 \times 10^{8}", r"2.5 \times 10^{10}")
    for axes, mass in zip(rows[0, :3], masses, strict=True):
        assert f"= {mass}" in axes.get_title()
    assert legend_of(figure)[0].endswith("Δχ² = 25")
    undetected = figure.legends[0].legend_handles[-1].get_facecolor()
    assert_array_equal(undetected, last.images[0].cmap.get_bad())


def test_detecting_the_lightest_mass_gives_an_upper_limit():
    subhalos = forecasts(lenses=["lens"], masses=[1e8])["subhalos"]
    subhalos["lens"].minimum_mass.values[0, 0] = 1e8
    _, lowest = maps_of(draw("subhalo_sensitivity", {"subhalos": subhalos}))
    assert lowest.images[0].colorbar.ax.get_xlabel().endswith("upper limit at $10^{8}$")


def test_population_forecast():
    forecast = STORED["forecast"]
    figure = draw("population_forecast", STORED)
    totals, bands, correlation, needed = figure.axes[:4]
    for index in range(2):
        model = forecast.isel(model=index)
        steps, mean = totals.lines[2 * index : 2 * index + 2]
        assert_array_equal(steps.get_xdata()[1:], np.sort(model.delta_chi2))
        assert_array_equal(steps.get_ydata(), np.arange(4) / 3)
        assert mean.get_xdata()[0] == model.expected_delta_chi2
        power, error = model.band_power, model.band_error
        assert_traces(bands.lines[index + 1], model.band_k, power)
        intervals = ((model.band_low, model.band_high), (power - error, power + error))
        for bars, ends in zip(bands.collections[2 * index :], intervals, strict=False):
            assert_array_equal(np.array(bars.get_segments())[..., 1].T, ends)
    bottom, top = bands.get_ylim()
    assert bottom < forecast.band_low.min() < 0 < forecast.band_high.max() < top
    assert bands.get_xlabel().endswith("[arcsec$^{-1}$]")
    assert_array_equal(correlation.images[0].get_array(), forecast.band_correlation[0])
    assert_traces(needed.lines[0], [model.lenses_needed_low, model.lenses_needed_high], [0, 0])
    assert_traces(needed.lines[1], [model.lenses_needed], [0])
    assert needed.get_title() == "To reject cdm at 3σ"
    assert legend_of(figure)[:2] == ["cdm (25 % non-linear)", "wdm"]


def test_lenses_needed_says_why_there_is_no_number():
    forecast = forecasts(models=["$a", "_b", "$c{$", "d"])["forecast"]
    forecast.lenses_needed.values[1:] = np.nan, np.inf, 1200
    forecast.lenses_needed_low.values[1:] = np.nan, np.inf, 40
    forecast.lenses_needed_high.values[1:] = np.nan, np.inf, np.inf
    axes = draw("population_forecast", {"forecast": forecast}).axes[3]
    said = ["_b\ntoo few realisations", "$c{$\ncannot be told apart", "d\n1,200 (40 to ∞)"]
    assert texts_of(axes) == said
    assert not any(text.get_parse_math() for text in (*axes.texts, axes.title))
    assert [line.get_marker() for line in axes.lines].count(">") == 1


def test_observation():
    rows = np.reshape(maps_of(draw("observation", STORED)), (2, 5))
    for row, name in zip(rows, ("first", "second"), strict=True):
        lens = STORED["observations"][name]
        model, arcs = lens.lens_light + lens.lensed_source, lens.data - lens.lens_light
        shown = (lens.data, model, arcs, lens.residual, lens.source)
        for axes, values in zip(row, shown, strict=True):
            assert_shows(axes, values)
        assert row[0].images[0].get_clim() == row[1].images[0].get_clim()
        assert radii_of(row[3]) == [1, 2]
    assert [axes.get_title()[-4:] for axes in rows[:, 3]] == ["1.01", "3.46"]
    assert [texts_of(axes) for axes in rows[:, 3]] == [[], ["POOR FIT"]]
    bar = rows[1, 1].images[0].colorbar
    assert bar.ax.get_xlabel().endswith("[$10^{-18}$ data units]")
    assert bar.formatter(5e-18) == "5"
