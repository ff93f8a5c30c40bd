"""A sample's limit and a survey's forecast, as tables."""

import pandas as pd
import xarray as xr

from ringfisher.analysis.tables.forecasts import along

UNITS = {"half_mode_mass": "Msun", "subhalo_fraction": "1", "thermal_relic_mass": "keV"}
# In the column `lens`, the row of all the lenses together.
SAMPLE = "(sample)"


def limits(limits: xr.Dataset) -> pd.DataFrame:
    table = along(limits, ["parameter"])
    table.insert(1, "unit", table.parameter.map(UNITS))
    table.insert(len(table.columns) - 1, "prior", "uniform in the logarithm")
    return table


def limits_by_lens(limits: xr.Dataset) -> pd.DataFrame:
    return along(limits, ["lens"])


def measured_power(limits: xr.Dataset) -> pd.DataFrame:
    """For the sample and then each lens that was used, with a row for each band and model."""
    names = [str(name) for name in limits if f"sample_{name}" in limits]
    together = limits[[f"sample_{name}" for name in names]].rename(
        {f"sample_{n}": n for n in names}
    )
    used = limits[names].isel(lens=limits.detections.notnull().values)
    parts = together.expand_dims(lens=[SAMPLE]), used
    return pd.concat(part.to_dataframe(["lens", "model", "band"]).reset_index() for part in parts)


def survey(survey: xr.Dataset) -> pd.DataFrame:
    return along(survey, ["lenses"])


def survey_lenses(survey: xr.Dataset) -> pd.DataFrame:
    return along(survey, ["lens"])
