"""Summarise result stores in a table, lens by lens."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from ringfisher.analysis.tables import forecasts, populations, transfer
from ringfisher.io.storage.lenses import select_lens
from ringfisher.io.storage.stores import open_store
from ringfisher.io.storage.tables import write_table
from ringfisher.pipeline.stages.task import Task

_TABLES: dict[str, Callable[..., pd.DataFrame]] = {
    summary.__name__: summary
    for summary in (
        transfer.cases,
        transfer.transfer_curves,
        transfer.macro_transfer_by_m,
        transfer.mode_response,
        transfer.mode_curves,
        populations.power_spectrum,
        populations.power_law,
        populations.snr_curves,
        forecasts.prior_curves,
        forecasts.detections,
        forecasts.lenses_needed,
        forecasts.band_powers,
        forecasts.fits,
        forecasts.lenses,
    )
}


def run(task: Task, **settings: Any) -> None:
    summarize = _TABLES[task.job.name]
    roles = [role for role in task.job.inputs if role != "stamp"]
    stores = {role: open_store(task.input(role).paths[0].parent) for role in roles}
    lenses = next((store.lens.values for store in stores.values() if "lens" in store.dims), None)
    if lenses is None:
        table = summarize(**stores, **settings)
    else:
        tables = {lens: summarize(**_of_lens(stores, lens), **settings) for lens in lenses}
        table = pd.concat(tables, names=["lens"]).reset_index("lens")
    write_table(task.paths[0], table)


def _of_lens(stores: dict[str, xr.Dataset], lens: str) -> dict[str, xr.Dataset]:
    return {
        role: select_lens(store, lens)
        for role, store in stores.items()
        if "lens" not in store.dims or lens in store.lens
    }
