"""Summaries of one lens's transfer function and response over the modes."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ringfisher.analysis.binning import WavenumberBins


def wavenumber_columns(store: xr.Dataset, bins: WavenumberBins) -> dict[str, np.ndarray]:
    return {"k": bins.k, "k_physical": bins.mean(store.k_physical.values), "modes": bins.counts}


def transfer_curves(transfer: xr.Dataset) -> pd.DataFrame:
    """T and the residual fraction, averaged in bins of k, for each resolution and strength."""
    bins = WavenumberBins(transfer.k.values)
    columns = wavenumber_columns(transfer, bins)
    nyquist = float(transfer.k_nyquist * transfer.k_physical[0] / transfer.k[0])
    tables = []
    for resolution, strength in product(transfer.resolution.values, transfer.strength.values):
        case = transfer.sel(resolution=resolution, strength=strength)
        means = {name: bins.mean(case[name].values) for name in ("transfer", "residual_fraction")}
        labels = {"resolution": resolution, "strength": strength}
        tables.append(pd.DataFrame(labels | columns | means | {"k_physical_nyquist": nyquist}))
    return pd.concat(tables)


def cases(transfer: xr.Dataset) -> pd.DataFrame:
    """One row for each resolution and strength, with means over the modes."""
    columns = {
        "strength_used": transfer.strength_used,
        "effective_parameters": transfer.effective_parameters,
        "mean_transfer": transfer.transfer.mean("mode"),
        "mean_residual_fraction": transfer.residual_fraction.mean("mode"),
        "max_iterations": transfer.iterations.max("mode"),
    }
    return xr.Dataset(columns).to_dataframe()[list(columns)].reset_index()


def macro_transfer_by_m(maps: xr.Dataset) -> pd.DataFrame:
    """T averaged over n and parity, with all macro parameters free and with each one alone."""
    alone = dict(zip(maps.parameter.values, maps.parameter_transfer.values, strict=True))
    table = pd.DataFrame({"m": maps.m.values, "all": maps.macro_transfer.values, **alone})
    return table.groupby("m", as_index=False).mean()


def mode_response(maps: xr.Dataset) -> pd.DataFrame:
    """F_aa summed over parity, and k² times that: the response to a fixed deflection."""
    table = pd.DataFrame({name: maps[name].values for name in ("m", "n", "k", "fisher")})
    table = table.groupby(["m", "n", "k"], as_index=False).sum()
    return table.assign(k2_fisher=table.k**2 * table.fisher)


def mode_curves(maps: xr.Dataset) -> pd.DataFrame:
    """For each m, the interpolated n at which k_mn is the Nyquist wavenumber, and is m/R_E."""
    rows = []
    for m, modes in mode_response(maps).groupby("m"):
        targets = [float(maps.k_nyquist), m / float(maps.einstein_radius)]
        n = np.interp(targets, modes.k, modes.n, left=np.nan, right=np.nan)
        rows.append({"m": m, "n_nyquist": n[0], "n_critical": n[1]})
    return pd.DataFrame(rows)
