"""A Measurement Set, through casacore."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.visibilities import samples
from ringfisher.io.readers.visibilities.samples import Visibilities
from ringfisher.io.settings.visibilities import VisibilityFile

# The codes of Stokes I, and of RR, LL, XX and YY.
STOKES_I, PARALLEL = 1, (5, 8, 9, 12)
BLOCK_VALUES = 2**21


def read_measurement_set(wanted: VisibilityFile, notes: list[str]) -> Visibilities:
    tables = samples.optional("casacore.tables", "python-casacore", "a Measurement Set")
    with ExitStack() as stack:

        def table(name: str = "") -> Any:
            opened = tables.table(str(wanted.file / name), ack=False, lockoptions="autonoread")
            return stack.enter_context(opened)

        try:
            return _read(table, wanted, notes)
        except RuntimeError as error:
            raise InputError(
                f"it cannot be read as a Measurement Set ({str(error)[:200]}). Check the path, or "
                "copy the whole folder again."
            ) from None


def _read(table: Any, wanted: VisibilityFile, notes: list[str]) -> Visibilities:
    main, setups = table(), table("DATA_DESCRIPTION")
    if not main.nrows():
        raise InputError("it has no rows. Check how it was split.")
    column = "CORRECTED_DATA" if "CORRECTED_DATA" in main.colnames() else "DATA"
    notes.append(f"its {column} column is read")
    kept = samples.chosen_field(main.getcol("FIELD_ID"), wanted) & ~main.getcol("FLAG_ROW")
    setup_of, window_of = main.getcol("DATA_DESC_ID"), setups.getcol("SPECTRAL_WINDOW_ID")
    present = np.unique(setup_of[kept])
    windows = samples.chosen_windows(np.unique(window_of[present]).tolist(), wanted)
    parts, centres, count = [], [], 0
    for setup in (int(each) for each in present if window_of[each] in windows):
        hertz = table("SPECTRAL_WINDOW").getcell("CHAN_FREQ", int(window_of[setup]))
        stokes = table("POLARIZATION").getcell(
            "CORR_TYPE", setups.getcell("POLARIZATION_ID", setup)
        )
        hands = stokes == STOKES_I if STOKES_I in stokes else np.isin(stokes, PARALLEL)
        rows = np.flatnonzero(kept & (setup_of == setup))
        channels = samples.chosen_channels(len(hertz), wanted)
        samples.require_few(count := count + len(rows) * len(channels))
        centres.append(hertz[channels].mean())
        for block in np.array_split(rows, len(rows) * len(hertz) // BLOCK_VALUES + 1):
            with main.selectrows(block) as part:
                weight = np.where(part.getcol("FLAG"), 0, _weights(part))
                cubes = (c[:, channels][..., hands] for c in (part.getcol(column), weight))
                seconds = part.getcol("UVW")[:, :2] / samples.LIGHT_SPEED
                parts.append(samples.total_intensity(seconds, hertz[channels], *cubes))
    if not parts:
        raise InputError("every row of it is flagged. Check `field` and the flags.")
    return samples.joined(parts, centres, np.array(table("ANTENNA").getcol("DISH_DIAMETER"), float))


def _weights(part: Any) -> np.ndarray:
    """[row, channel or 1, correlation]."""
    if "WEIGHT_SPECTRUM" in part.colnames() and part.iscelldefined("WEIGHT_SPECTRUM", 0):
        spectrum = np.asarray(part.getcol("WEIGHT_SPECTRUM"))
        if spectrum.any():  # some tasks make the column and leave it empty
            return spectrum
    return np.asarray(part.getcol("WEIGHT"))[:, None]
