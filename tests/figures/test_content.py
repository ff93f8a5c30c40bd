"""What is plotted is what is stored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ringfisher.report.figures import style
from tests.figures.plotted import assert_shows, assert_traces, legend_of, maps_of
from tests.figures.synthetic import KPC_PER_ARCSEC, NYQUIST, draw, results

pytestmark = pytest.mark.filterwarnings("error")
STORED = results()


def test_lensed_image():
    maps = STORED["maps"]
    figure = draw("lensed_image", STORED)
    source, image = maps_of(figure)
    assert_shows(source, maps.source)
    assert_shows(image, maps.image)
    assert_traces(source.lines[0], *maps.caustic.T)
    assert_traces(image.lines[0], *maps.critical_curve.T)
    assert [circle.radius for circle in image.patches] == [1, 2]
    for axes in (source, image):
        assert axes.get_xlabel().endswith("_x$ [arcsec]")
        assert axes.get_ylabel().endswith("_y$ [arcsec]")
        assert axes.images[0].colorbar.ax.get_ylabel() == "Brightness [peak]"


def test_a_caustic_that_is_a_point_gets_a_marker():
    maps = STORED["maps"].assign(caustic=STORED["maps"].caustic * 0 + 0.1)
    source, image = maps_of(draw("lensed_image", {"maps": maps}))
    assert (source.lines[0].get_marker(), image.lines[0].get_marker()) == ("o", "None")


def test_modes():
    maps = STORED["maps"]
    shown = maps_of(draw("modes", STORED))
    for axes, values in zip(shown, [*maps.mode_convergence, *maps.mode_response], strict=True):
        assert_shows(axes, values)
        assert axes.images[0].colorbar.ax.get_xlabel().endswith("[arcsec$^{-1}$]")
    titles = [f"$(m, n)$ = {orders}" for orders in ((0, 1), (4, 4), (8, 5))]
    assert [axes.get_title() for axes in shown[:3]] == titles


def test_response():
    table, curves = STORED["mode_response"], STORED["mode_curves"]
    shown = maps_of(draw("response", STORED))
    for axes, column, power in zip(shown, ("fisher", "k2_fisher"), (-2, -4), strict=True):
        (image,) = axes.images
        assert_array_equal(image.get_array()[table.n - 1, table.m], table[column])
        assert (image.origin, list(image.get_extent())) == ("lower", [-0.5, 8.5, 0.5, 5.5])
        assert image.colorbar.ax.get_ylabel().endswith(f"[arcsec$^{{{power}}}$]")
        assert_traces(axes.lines[0], curves.m, curves.n_nyquist)
        assert_traces(axes.lines[1], curves.m, curves.n_critical)


@pytest.mark.parametrize(
    ("multipoles", "chosen"),
    [
        (["a_5_cos", "a_5_sin", "a_6_cos", "a_6_sin"], ["a_5_cos"]),
        (["a_3", "phi_3", "a_5", "phi_5"], ["a_5"]),
        (["a_10", "phi_10", "a_4", "phi_4"], ["a_10"]),
        ([], []),
    ],
)
def test_macro_transfer(multipoles, chosen):
    stored = results(parameters=["x0", "einstein_radius", *multipoles], orders=(70, 1))
    figure = draw("macro_transfer", stored)
    table, alone = stored["macro_transfer_by_m"][:60], ["einstein_radius", *chosen]
    for line, column in zip(figure.axes[0].lines, ["all", *alone], strict=True):
        assert_traces(line, table.m, table[column])
    for axes, name in zip(maps_of(figure), alone, strict=True):
        assert_shows(axes, stored["maps"].macro_response.sel(parameter=name))


def test_resolution_sweep():
    table = STORED["transfer_curves"]
    figure = draw("resolution_sweep", STORED)
    for axes, strength in zip(figure.axes, (0.01, 1), strict=True):
        assert axes.get_title() == rf"$\lambda$ = {strength}"
        assert axes.get_xlabel().endswith("[kpc$^{-1}$]")
        *lines, nyquist = axes.lines
        assert_allclose(nyquist.get_xdata(), NYQUIST / KPC_PER_ARCSEC)
        for line, resolution in zip(lines, (8, 16), strict=True):
            rows = table[(table.strength == strength) & (table.resolution == resolution)]
            assert_traces(line, rows.k_physical, rows.transfer)
    assert legend_of(figure) == ["8² pixels", "16² pixels", "Nyquist"]


def test_many_strengths_wrap_and_may_be_text():
    stored = results(strengths=["10", "0.1", "1.0", "2", "evidence"])
    shown = draw("resolution_sweep", stored).axes
    assert [axes.get_title().split()[-1] for axes in shown] == ["10", "0.1", "1", "2", "evidence"]
    assert shown[0].get_gridspec().get_geometry() == (2, 3)


def test_snr():
    table, fits = STORED["snr_curves"], STORED["power_law"]
    figure = draw("snr", STORED)
    axes = figure.axes[0]
    for index, fit in fits.iterrows():
        rows = table[table.model == fit.model]
        assert_traces(axes.lines[index], rows.k_physical, rows.snr)
        band = axes.collections[index].get_paths()[0].vertices[:, 1]
        assert set(band) == {*(rows.snr - rows.snr_std), *(rows.snr + rows.snr_std)}
        slope = f"{fit.slope:.2f} ± {fit.slope_error:.2f}".replace("-", "−")
        assert legend_of(figure)[index] == f"{fit.model}, α = {slope}"
        assert_shows(maps_of(figure)[index], STORED["populations"].projected_convergence[index, 0])
    assert_allclose(axes.patches[0].get_bbox().intervalx, [fit.k_physical_min, fit.k_physical_max])
    assert_allclose(axes.lines[-1].get_xdata(), NYQUIST / KPC_PER_ARCSEC)
    assert axes.get_xlabel().endswith("[kpc$^{-1}$]")


@pytest.mark.parametrize(
    ("name", "variables", "curve"),
    [
        (
            "pixel_sensitivity",
            ["image", "sensitivity_before", "sensitivity_after"],
            "critical_curve",
        ),
        ("degree", ["degree", "degree_diagonal", "degree_off_diagonal"], "caustic"),
    ],
)
def test_each_lens_is_on_its_own_grid(name, variables, curve):
    rows = np.reshape(maps_of(draw(name, STORED)), (2, 3))
    for row, label in zip(rows, ("first", "second"), strict=True):
        lens = STORED["all_maps"][label]
        assert row[0].texts[0].get_text() == label
        assert_traces(row[0].lines[0], *lens[curve].T)
        for axes, variable in zip(row, variables, strict=True):
            assert_shows(axes, lens[variable])
    for first, second in rows.T:
        assert first.images[0].get_clim() == second.images[0].get_clim()


@pytest.mark.parametrize(
    ("name", "variable", "column"),
    [("pixel_sensitivity", "sensitivity_after", 2), ("degree", "degree", 0)],
)
def test_lenses_decades_apart_get_a_scale_each(name, variable, column):
    maps = {name: lens.copy(deep=True) for name, lens in STORED["all_maps"].items()}
    maps["second"][variable] *= 1e6
    first, second = (axes.images[0] for axes in maps_of(draw(name, {"all_maps": maps}))[column::3])
    assert first.norm.vmax < 1 < 1e5 < second.norm.vmax
    assert first.colorbar and second.colorbar


def test_the_degree_saturates_and_says_so():
    image = maps_of(draw("degree", STORED))[-1].images[0]
    assert image.norm.vmax < max(
        lens.degree_off_diagonal.max() for lens in STORED["all_maps"].values()
    )
    assert image.colorbar.extend == "max"


def test_population_samples():
    samples = [values for model in STORED["populations"].convergence for values in model]
    for axes, values in zip(maps_of(draw("population_samples", STORED)), samples, strict=True):
        assert_shows(axes, values)
        assert [circle.radius for circle in axes.patches] == [1, 2]


def test_zero_is_not_coloured_as_missing():
    values = np.array([0, np.nan, 1e-3, 1])
    zero, missing, lowest, _ = style.MAGNITUDE(style.log_scale([values], 3)(values))
    assert_array_equal(zero, lowest)
    assert_array_equal(missing, style.MAGNITUDE.get_bad())
