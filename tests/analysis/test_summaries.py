import numpy as np
import pytest
import xarray as xr
from scipy.stats import binned_statistic, linregress

from ringfisher.analysis.binning import BINS, WavenumberBins
from ringfisher.report.tables.populations import SLOPE_BINS, power_law, power_spectrum, snr_curves
from ringfisher.report.tables.transfer import (
    macro_transfer_by_m,
    mode_curves,
    mode_response,
    transfer_curves,
)

K = np.random.default_rng(0).uniform(0.5, 110, 600)
KPC = 6.3
COORDINATES = {"k": ("mode", K), "k_physical": ("mode", K / KPC), "k_nyquist": 60.0}


def binned(values, statistic="mean", bins=BINS, low=None, high=None):
    """One value for each bin that holds a mode."""
    edges = np.geomspace(low or K.min(), high or K.max(), bins + 1)
    return binned_statistic(K, values, statistic, edges)[0][..., np.histogram(K, edges)[0] > 0]


def populations(realizations=5):
    drawn = np.random.default_rng(1).standard_normal((2, realizations, len(K)))
    drawn *= np.array([K**-1.25, 0.3 * K**-1.7])[:, None]
    variables = {"coefficients": (("model", "realization", "mode"), drawn)}
    variables["power"] = (("model", "mode"), (drawn**2).mean(1))
    return xr.Dataset(variables, COORDINATES | {"model": ["cdm", "wdm"]})


def transfer():
    rng, dims = np.random.default_rng(2), ("resolution", "strength", "mode")
    share, fraction = rng.random((2, 2, 3, len(K)))
    fisher = rng.random((2, len(K)))
    share[..., 7], fraction[..., 7], fisher[:, 7] = np.nan, np.nan, 0
    variables = {"transfer": (dims, share), "residual_fraction": (dims, fraction)}
    variables["fisher"] = (("resolution", "mode"), fisher)
    return xr.Dataset(variables, COORDINATES | {"resolution": [64, 128], "strength": [0.01, 1, 3]})


@pytest.mark.parametrize(
    "limits", [{}, {"bins": 1}, {"bins": 200}, {"low": 10, "high": 60}, {"low": 0.01}, {"high": 30}]
)
def test_bins_equal_scipy(limits):
    bins, values = WavenumberBins(K, **limits), np.random.default_rng(3).random((3, len(K)))
    np.testing.assert_array_equal(bins.counts, binned(K, "count", **limits))
    np.testing.assert_allclose(bins.k, binned(K, **limits), rtol=1e-13)
    np.testing.assert_allclose(bins.mean(values), binned(values, **limits), rtol=1e-13)


def test_modes_of_one_wavenumber_share_a_bin():
    bins = WavenumberBins(np.array([3.2, 3.2]))
    assert bins.mean(np.array([1.0, 2.0])).tolist() == [1.5]
    assert np.isnan(bins.mean(np.array([np.nan, np.nan]))).all()


def test_the_power_spectrum_is_the_mean_square_in_each_bin():
    store = populations()
    table = power_spectrum(store).query("model == 'wdm'")
    expected = binned(store.coefficients.values[1] ** 2).mean(0)
    np.testing.assert_allclose(table.power, expected, rtol=1e-13)
    np.testing.assert_allclose(table.k_physical, binned(K) / KPC, rtol=1e-13)


@pytest.mark.parametrize(("window", "limits"), [(None, (30 / np.pi, 60)), ((5, 90), (5, 90))])
def test_the_slope_is_a_regression_and_its_error_a_jackknife(window, limits):
    store = populations()
    row, drawn = power_law(store, window).iloc[1], store.coefficients.values[1]

    def fit(sample):
        k, power = binned([K, (sample**2).mean(0)], "mean", SLOPE_BINS, *limits)
        return linregress(np.log(k), np.log(power))

    slopes = np.array([fit(np.delete(drawn, i, axis=0)).slope for i in range(5)])
    error = np.sqrt(4 / 5 * np.square(slopes - slopes.mean()).sum())
    expected = [-fit(drawn).slope, error, np.exp(fit(drawn).intercept)]
    assert [row.slope, row.slope_error, row.amplitude] == pytest.approx(expected, rel=1e-11)
    assert [row.k_physical_min * KPC, row.k_physical_max * KPC] == pytest.approx(limits)


def test_the_fit_recovers_the_slope_that_was_drawn():
    table = power_law(populations(400), None)
    assert (abs(table.slope - [2.5, 3.4]) < 3 * table.slope_error).all()
    assert (table.slope_error < 0.015).all()


def test_what_cannot_be_fitted_is_nan():
    assert power_law(populations(), (500, 600)).slope.isna().all()
    assert power_law(0 * populations(), None).slope.isna().all()
    single = power_law(populations(1), None)
    assert single.slope.notna().all() and single.slope_error.isna().all()


@pytest.mark.parametrize("realizations", [1, 5])
def test_the_snr_is_the_root_of_the_binned_information(realizations):
    lens, store = transfer(), populations(realizations)
    table = snr_curves(lens, store, 128, 0.01).query("model == 'wdm'")
    information = lens.transfer.values[1, 0] ** 2 * lens.fisher.values[1]
    information[7] = 0  # a mode with no response adds nothing, but is counted
    snr = np.sqrt(binned(information * store.coefficients.values[1] ** 2))
    np.testing.assert_allclose(table.snr, snr.mean(0), rtol=1e-13)
    scatter = snr.std(0, ddof=1) if realizations > 1 else 0
    np.testing.assert_allclose(table.snr_std, scatter, rtol=1e-11)


def test_transfer_curves_leave_out_modes_with_no_response():
    store = transfer()
    table = transfer_curves(store).query("resolution == 64 and strength == 3")
    for name in ("transfer", "residual_fraction"):
        expected = binned(store[name].values[0, 2], lambda v: np.nanmean(v) if len(v) else np.nan)
        np.testing.assert_allclose(table[name], expected, rtol=1e-13)
    np.testing.assert_allclose(table.k_physical_nyquist, 60 / KPC, rtol=1e-14)


def test_the_tables_by_order_equal_sums_worked_out_directly():
    columns = {
        "m": [0, 0, 3, 3, 3, 3],
        "n": [1, 2, 1, 1, 2, 2],
        "k": [3.0, 6.0, 1.0, 1.0, 5.0, 5.0],
        "fisher": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
        "macro_transfer": [0.2, 0.4, 0.1, 0.3, 0.5, 0.9],
    }
    maps = xr.Dataset({name: ("mode", values) for name, values in columns.items()}).assign(
        parameter_transfer=(("parameter", "mode"), [[1.0, 0.5, 0.6, 0.8, 1.0, np.nan]]),
        parameter=["x0"],
        k_nyquist=4.0,
        einstein_radius=1.5,
    )
    np.testing.assert_allclose(macro_transfer_by_m(maps), [[0, 0.3, 0.75], [3, 0.45, 0.8]])
    response = mode_response(maps)[["fisher", "k2_fisher"]]
    np.testing.assert_allclose(response, [[1, 9], [2, 72], [7, 7], [11, 275]])
    np.testing.assert_allclose(mode_curves(maps), [[0, 4 / 3, np.nan], [3, 1.75, 1.25]])
