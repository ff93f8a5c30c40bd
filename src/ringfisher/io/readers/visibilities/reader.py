"""Visibilities from a file of any format, without the flagged ones and with one sign."""

from pathlib import Path

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.packing import COMPRESSED, ZIP
from ringfisher.io.readers.visibilities import fits_files
from ringfisher.io.readers.visibilities.measurement_set import read_measurement_set
from ringfisher.io.readers.visibilities.samples import Visibilities
from ringfisher.io.readers.visibilities.table import read_npz, read_text_table
from ringfisher.io.settings.visibilities import VisibilityFile

# The keys that only some formats have a use for.
_KEYS = {
    "a table": {"units", "frequency"},
    "an .npz file": {"units", "frequency"},
    "PyAutoLens's FITS": {"uv_wavelengths", "noise_map"},
    "UVFITS": {"field", "spectral_windows", "channels"},
    "a Measurement Set": {"field", "spectral_windows", "channels"},
}


def side_files(wanted: VisibilityFile) -> list[Path]:
    return fits_files.companions(wanted) if _format(wanted.file) == "PyAutoLens's FITS" else []


def read_visibilities(wanted: VisibilityFile, notes: list[str]) -> Visibilities:
    """With V = Σ I exp(−2πi(ux + vy))."""
    kind, own = _format(wanted.file), list[str]()
    try:
        for key in sorted(set().union(*_KEYS.values()) - _KEYS[kind]):
            if getattr(wanted, key) not in (None, ()):
                raise InputError(f"it is {kind}, which has no use for `{key}`. Remove that.")
        read = {
            "a table": lambda: read_text_table(wanted, own),
            "an .npz file": lambda: read_npz(wanted, own),
            "PyAutoLens's FITS": lambda: fits_files.read_autolens(wanted),
            "UVFITS": lambda: fits_files.read_uvfits(wanted),
            "a Measurement Set": lambda: read_measurement_set(wanted, own),
        }[kind]()
        # At the origin are the autocorrelations.
        kept = (read.weight > 0) & ((read.u != 0) | (read.v != 0))
        for column in (read.u, read.v, read.values, read.weight):
            kept &= np.isfinite(column)
        if not kept.any():
            raise InputError(
                "no visibility is left that has a weight. Check the flags and weights."
            )
    except InputError as error:
        named = str(error).startswith(str(wanted.file.parent))
        raise InputError(str(error) if named else f"{wanted.file}: {error}") from None
    sign = wanted.sign or read.sign
    width = read.primary_beam if wanted.primary_beam is None else wanted.primary_beam
    own += [
        f"read as {kind}: {kept.sum():,} visibilities, and {(~kept).sum():,} that are flagged",
        f"V = Σ I exp({'+' if sign > 0 else '−'}2πi(ux + vy))",
        f"a primary beam of {width:.3g} arcsec" if width else "no primary beam",
    ]
    if read.redundancy > 1:
        own.append(f"its channels share their noise, so {read.redundancy:.2f} count as one")
    notes += [f"{wanted.file.name}: {note}" for note in own]
    values = read.values[kept]
    if sign > 0:
        np.conjugate(values, out=values)
    u, v, weight = read.u[kept], read.v[kept], read.weight[kept]
    return Visibilities(u, v, values, weight, -1, width, read.redundancy)


def _format(path: Path) -> str:
    if path.is_dir():
        return "a Measurement Set"
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    if head.startswith(b"SIMPLE") or (head.startswith(COMPRESSED) and "fit" in path.name.lower()):
        return "UVFITS" if fits_files.is_uvfits(path) else "PyAutoLens's FITS"
    return "an .npz file" if head.startswith(ZIP) and path.suffix != ".xlsx" else "a table"
