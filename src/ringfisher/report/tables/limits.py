"""A sample's limit and a survey's forecast, as tables."""

import pandas as pd
import xarray as xr

from ringfisher.report.tables.forecasts import along, leading

UNITS = {"half_mode_mass": "Msun", "thermal_relic_mass": "keV"}
# In the column `lens`, the row of all the lenses together.
SAMPLE = "(sample)"


def limits(limits: xr.Dataset) -> pd.DataFrame:
    table = along(limits, ["parameter"])
    table = table.assign(
        unit=table.parameter.map(UNITS).fillna("1"), prior="uniform in the logarithm"
    )
    ends = ("low_68", "high_68", "low_95", "high_95", "lower_limit_95", "upper_limit_95")
    odds, prior = ("low_at_odds", "high_at_odds"), ("prior", "prior_low", "prior_high")
    return table[["parameter", "unit", "median", *ends, *odds, *prior, "verdict"]]


def limit_priors(limits: xr.Dataset) -> pd.DataFrame:
    table = along(limits, ["nuisance"]).rename(columns=lambda name: name.removeprefix("nuisance_"))
    return leading(table, "nuisance", "prior_low", "prior_high")


def limits_by_lens(limits: xr.Dataset) -> pd.DataFrame:
    first = ("lens", "detections", "expected_subhaloes", "expected_line_of_sight")
    return leading(along(limits, ["lens"]), *first, "information_share")


def measured_power(limits: xr.Dataset) -> pd.DataFrame:
    """For the sample and then each lens that was used, with a row for each band and model."""
    names = [str(name) for name in limits if f"sample_{name}" in limits]
    together = xr.Dataset({name: limits[f"sample_{name}"] for name in names})
    used = limits[names].isel(lens=limits.detections.notnull().values)
    parts = together.expand_dims(lens=[SAMPLE]), used
    table = pd.concat(part.to_dataframe(["lens", "model", "band"]).reset_index() for part in parts)
    bands = ("band", "band_k_min", "band_k_max", "effective_k")
    return leading(table, "lens", "model", *bands, "power", "power_error", "power_upper_limit")


def survey(survey: xr.Dataset) -> pd.DataFrame:
    return along(survey, ["lenses"])


def survey_lenses(survey: xr.Dataset) -> pd.DataFrame:
    return along(survey, ["lens"])
