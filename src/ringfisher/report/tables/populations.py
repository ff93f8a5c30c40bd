"""The populations' power spectra, their slopes, and their signal-to-noise ratio."""

import numpy as np
import pandas as pd
import xarray as xr

from ringfisher.analysis.binning import WavenumberBins
from ringfisher.report.tables.transfer import wavenumber_columns

SLOPE_BINS = 12


def power_spectrum(populations: xr.Dataset) -> pd.DataFrame:
    bins = WavenumberBins(populations.k.values)
    columns = wavenumber_columns(populations, bins)
    return pd.concat(
        pd.DataFrame({"model": model, **columns, "power": bins.mean(power)})
        for model, power in zip(populations.model.values, populations.power.values, strict=True)
    )


def power_law(populations: xr.Dataset, window: tuple[float, float] | None) -> pd.DataFrame:
    """P = amplitude · k^(−slope), fitted to the binned power for k (arcsec⁻¹) in `window`.

    The default window is from 1/2π of the Nyquist wavenumber up to it. The error is the
    jackknife's over realisations. With under two bins of power the results are NaN.
    """
    nyquist = float(populations.k_nyquist)
    low, high = window or (nyquist / (2 * np.pi), nyquist)
    bins = WavenumberBins(populations.k.values, SLOPE_BINS, low, high)
    to_physical = float(populations.k_physical[0] / populations.k[0])
    rows = []
    for model, drawn in _realizations(populations):
        power, count = bins.mean(drawn**2), len(drawn)
        slope, amplitude = _fit(bins.k, power.mean(0))
        error = np.nan
        if count > 1:
            without_one = (power.sum(0) - power) / (count - 1)
            error = np.sqrt(count - 1) * np.std([_fit(bins.k, row)[0] for row in without_one])
        rows.append(
            {"model": model, "slope": slope, "slope_error": error, "amplitude": amplitude}
            | {"k_min": low, "k_max": high}
            | {"k_physical_min": low * to_physical, "k_physical_max": high * to_physical}
        )
    return pd.DataFrame(rows)


def snr_curves(
    transfer: xr.Dataset, populations: xr.Dataset, resolution: int, strength: float | str
) -> pd.DataFrame:
    """SNR(k) = √⟨T_a² F_aa c_a²⟩ over each bin: its mean and scatter over the realisations."""
    case = transfer.sel(resolution=resolution, strength=strength)
    information = np.nan_to_num(case.transfer.values**2 * case.fisher.values)
    bins = WavenumberBins(case.k.values)
    tables = []
    for model, drawn in _realizations(populations):
        snr = np.sqrt(bins.mean(information * drawn**2))
        columns = {"snr": snr.mean(0), "snr_std": snr.std(0, ddof=min(1, len(snr) - 1))}
        tables.append(pd.DataFrame({"model": model, **wavenumber_columns(case, bins), **columns}))
    return pd.concat(tables)


def _realizations(populations: xr.Dataset) -> list[tuple[str, np.ndarray]]:
    """Each model's coefficients, without the padding of a catalogue that has fewer."""
    pairs = zip(populations.model.values, populations.coefficients.values, strict=True)
    return [(model, drawn[np.isfinite(drawn[:, 0])]) for model, drawn in pairs]


def _fit(k: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    if len(k) < 2 or not (power > 0).all():
        return np.nan, np.nan
    gradient, intercept = np.polyfit(np.log(k), np.log(power), 1)
    return -gradient, np.exp(intercept)
