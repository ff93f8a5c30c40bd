"""The forecasts and the fits of one lens, as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

OK = "ok"  # the status of a lens that has results
_PARAMETERS = {"einstein_radius": "einstein_radius", "slope": "t", "q": "q"}
_CALIBRATION = ("noise_share", "recovered_over_predicted", "recovered_over_predicted_error")
_QUALITY = ("reduced_chi2", "poor_fit", *_CALIBRATION, "masked_share", "lensing_ln_z")
_SOURCE = ("magnification", "magnification_error", "half_light_radius", "half_light_radius_error")
_FIT_IN_LENSES = ("reduced_chi2", "poor_fit", *_CALIBRATION, "einstein_radius_error")


def prior_curves(priors: xr.Dataset) -> pd.DataFrame:
    """The mean T of each prior against the effective number of source parameters."""
    means = priors.assign(transfer=priors.transfer.mean("mode"))
    return along(means, ["prior", "point"]).drop(columns="point").dropna()


def detections(subhalos: xr.Dataset) -> pd.DataFrame:
    return along(subhalos, ["model"]).assign(threshold=float(subhalos.threshold))


def lenses_needed(forecast: xr.Dataset) -> pd.DataFrame:
    rate = float(forecast.quoted_false_positive_rate)
    return along(forecast, ["model"]).assign(quoted_false_positive_rate=rate)


def band_powers(forecast: xr.Dataset) -> pd.DataFrame:
    return along(forecast, ["model", "band"])


def fits(observations: xr.Dataset) -> pd.DataFrame:
    return along(observations, ["parameter"])


def fit_bands(observations: xr.Dataset) -> pd.DataFrame:
    table = along(observations, ["band"]).rename(columns=lambda name: name.removeprefix("band_"))
    x, y = observations.band_offset.values.T
    return table.assign(offset_x=x, offset_y=y)


def neighbours(observations: xr.Dataset) -> pd.DataFrame:
    names = ("x", "y", "flux", "einstein_radius", "einstein_radius_error", "origin")
    return pd.DataFrame({name: observations[f"neighbour_{name}"].values for name in names})


def lenses(
    transfer: xr.Dataset,
    maps: xr.Dataset,
    resolution: int,
    strength: float | str,
    subhalos: xr.Dataset | None = None,
    observations: xr.Dataset | None = None,
    any_observed: bool = False,
) -> pd.DataFrame:
    """One row, to set beside the other lenses': at the fiducial resolution and strength."""
    case = transfer.sel(resolution=resolution, strength=strength)
    row = {
        "pixel_scale": np.pi / case.k_nyquist,
        "einstein_radius": maps.einstein_radius,
        "r_in": case.r_in,
        "r_out": case.r_out,
        "pixels": maps.sensitivity_before.count(),
        "modes": case.m.count(),
        "strength_used": case.strength_used,
        "effective_parameters": case.effective_parameters,
        "mean_transfer": case.transfer.mean(),
        "sensitivity_before": maps.sensitivity_before.sum(),
        "sensitivity_after": maps.sensitivity_after.sum(),
    }
    if subhalos is not None:
        row["lowest_detectable_mass"] = subhalos.minimum_mass.fillna(np.inf).min()
    numbers = {name: value.item() for name, value in row.items()}
    fit = _fit(observations)
    numbers |= {name: fit[name] for name in _FIT_IN_LENSES if any_observed}
    return pd.DataFrame([numbers | {"status": OK, "warnings": fit["warnings"]}])


def sample(observations: xr.Dataset) -> pd.DataFrame:
    """One row, from the fit alone."""
    return pd.DataFrame([{"status": OK} | _fit(observations)])


def no_results(table: str, reason: str) -> pd.DataFrame:
    """The row of `lenses` or `sample` for a lens that has none of their numbers."""
    # All of a sample can fail, and its table must still have its columns.
    blank = _fit(None) if table == "sample" else {"warnings": ""}
    return pd.DataFrame([{"status": reason} | blank])


def _fit(observations: xr.Dataset | None) -> dict[str, Any]:
    """Blank for a lens that was not fitted."""
    known = xr.Dataset() if observations is None else observations
    row: dict[str, Any] = {}
    for column, parameter in _PARAMETERS.items():
        fitted = "parameter" in known.coords and parameter in known.parameter
        for name, variable in ((column, "value"), (f"{column}_error", "error")):
            row[name] = known[variable].sel(parameter=parameter).item() if fitted else np.nan
    for name in (*_QUALITY, *_SOURCE, "roughness"):
        row[name] = known[name].item() if name in known else np.nan
    return row | {"warnings": known.warnings.item() if "warnings" in known else ""}


def leading(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    """With these columns first. A store gives its variables in alphabetical order."""
    return table[[*names, *(name for name in table if name not in names)]]


def along(store: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """The variables that have just these dimensions, with the coordinates along them."""
    chosen = store[[name for name, values in store.items() if list(values.dims) == dims]]
    scalars = [name for name, values in chosen.coords.items() if not values.ndim]
    return chosen.drop_vars(scalars).to_dataframe(dim_order=dims).reset_index()
