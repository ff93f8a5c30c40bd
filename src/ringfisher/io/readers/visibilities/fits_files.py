"""Visibilities in FITS: UVFITS's random groups, or PyAutoLens's three arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.fits import filled, open_hdus, physical
from ringfisher.io.readers.visibilities import samples
from ringfisher.io.readers.visibilities.samples import Visibilities
from ringfisher.io.settings.visibilities import VisibilityFile

# The codes of Stokes I, and of RR, LL, XX and YY.
STOKES_I, PARALLEL = 1, (-1, -2, -5, -6)
BLOCK_VALUES = 2**21


def is_uvfits(path: Path) -> bool:
    with open_hdus(path) as hdus:
        return bool(hdus[0].header.get("GROUPS"))


def companions(wanted: VisibilityFile) -> list[Path]:
    """PyAutoLens's baselines and noise."""
    names = "uv_wavelengths", "noise_map"
    return [getattr(wanted, name) or wanted.file.with_name(f"{name}.fits") for name in names]


def read_autolens(wanted: VisibilityFile) -> Visibilities:
    values, uv, sigma = (_pairs(path) for path in (wanted.file, *companions(wanted)))
    if not len(values) == len(uv) == len(sigma):
        raise InputError(
            f"{wanted.file} has {len(values):,} visibilities, but there are {len(uv):,} baselines "
            f"and {len(sigma):,} values of the noise. Check `uv_wavelengths` and `noise_map`."
        )
    with np.errstate(divide="ignore"):
        weight = np.where((sigma > 0).all(1), 2 / (sigma**2).sum(1), 0)
    return Visibilities(uv[:, 0], uv[:, 1], values @ np.array([1, 1j]), weight)


def _pairs(path: Path) -> np.ndarray:
    """[visibility, 2]."""
    with open_hdus(path) as hdus:
        arrays = [hdus[index] for index in filled(hdus)]
        if len(arrays) != 1 or arrays[0].shape[-1] != 2:
            raise InputError(
                "it is neither UVFITS nor one array of two columns, as PyAutoLens writes them. "
                "Check the path."
            )
        samples.require_few(int(np.prod(arrays[0].shape[:-1])))
        return physical(arrays[0].data, arrays[0].header).reshape(-1, 2)


def read_uvfits(wanted: VisibilityFile) -> Visibilities:
    with open_hdus(wanted.file) as hdus:
        header, groups = hdus[0].header, hdus[0].data
        tables = {hdu.name: hdu.data for hdu in reversed(list(hdus))}
        axes = {str(header[f"CTYPE{n}"]).strip(): n for n in range(2, header["NAXIS"] + 1)}
        order = [header["NAXIS"] + 1 - axes[n] for n in ("IF", "FREQ", "STOKES") if n in axes]
        cube = np.moveaxis(groups.data, order, range(1, 1 + len(order)))
        stokes, hertz = (_axis(header, axes[name]) for name in ("STOKES", "FREQ"))
        cube = cube.reshape(len(cube), -1, len(hertz), len(stokes), cube.shape[-1])
        if cube.shape[-1] != 3:
            raise InputError("it has no weights. Export it with them.")
        named = {name.split("-")[0].strip().upper(): name for name in groups.parnames}
        seconds = np.stack([groups.par(named[name]) for name in ("UU", "VV")], axis=1)
        fields = groups.par(named["SOURCE"]) if "SOURCE" in named else np.zeros(len(cube))
        rows = np.flatnonzero(samples.chosen_field(fields, wanted))
        hands = stokes == STOKES_I if STOKES_I in stokes else np.isin(stokes, PARALLEL)
        channels = samples.chosen_channels(len(hertz), wanted)
        windows = samples.chosen_windows(list(range(cube.shape[1])), wanted)
        samples.require_few(len(rows) * len(channels) * len(windows))
        frequencies = _windows(header, axes["FREQ"], tables.get("AIPS FQ"), cube.shape[1])
        parts = []
        for window in windows:
            for block in np.array_split(rows, len(rows) * len(hertz) // BLOCK_VALUES + 1):
                re, im, weight = np.moveaxis(cube[block, window][:, channels][:, :, hands], -1, 0)
                own = seconds[block].astype(float), frequencies[window, channels]
                parts.append(samples.total_intensity(*own, re + 1j * im, weight))
        antennas = tables.get("AIPS AN")
        known = antennas is not None and "DIAMETER" in antennas.names
        dishes = np.array(antennas["DIAMETER"] if antennas is not None and known else [], float)
        return samples.joined(parts, frequencies[windows][:, channels].mean(1).tolist(), dishes)


def _axis(header: Any, number: int) -> np.ndarray:
    steps = np.arange(1, header[f"NAXIS{number}"] + 1) - header.get(f"CRPIX{number}", 1)
    return np.asarray(header[f"CRVAL{number}"] + header.get(f"CDELT{number}", 1) * steps)


def _windows(header: Any, number: int, table: Any, count: int) -> np.ndarray:
    """[window, channel] in Hz."""
    if table is None and count == 1:
        return _axis(header, number)[None]
    if table is None or len(table) != 1:
        raise InputError(
            "it needs one row of frequencies in an AIPS FQ table. Export one setting of the "
            "correlator, with that table."
        )
    offset, width = (np.ravel(table[name])[:, None] for name in ("IF FREQ", "CH WIDTH"))
    if "SIDEBAND" in table.names:  # writers differ on whether the width has the sign already
        width = np.where(np.ravel(table["SIDEBAND"])[:, None] < 0, -abs(width), width)
    steps = np.arange(1, header[f"NAXIS{number}"] + 1) - header.get(f"CRPIX{number}", 1)
    return np.asarray(header[f"CRVAL{number}"] + offset + width.astype(float) * steps)
