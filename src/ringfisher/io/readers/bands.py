"""The images of one lens in several bands, each placed on the first one's axes."""

from dataclasses import replace

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.fits import filled, open_hdus
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_files import read_observation
from ringfisher.io.readers.roles import MEANT_FOR, role_of
from ringfisher.io.settings.instrument import MOST_BANDS
from ringfisher.io.settings.lenses import BandFile, ObservationFiles

_USES = ("image", "noise", "psf")


def read_bands(given: BandFile | dict[str, ObservationFiles]) -> list[Observation]:
    """The first has the notes of all."""
    bands: list[Observation] = []
    for name, files in (_in_file(given) if isinstance(given, BandFile) else given).items():
        try:
            band = replace(read_observation(files), name=name)
        except InputError as error:
            raise InputError(f"{f'band {name}: ' * bool(name)}{error}") from None
        if twin := next((b for b in bands if np.array_equal(b.image, band.image)), None):
            raise InputError(
                f"the bands {twin.name} and {name} are the same image, whose signal would count "
                "twice. Check their files and `hdu`."
            )
        bands.append(band)
    if isinstance(given, BandFile) and not given.use:
        bands.sort(key=lambda b: -b.psf.max() * (b.supersampling / b.pixel_scale) ** 2)
    first, *others = bands
    others = [_placed(band, first) for band in others]
    notes = [f"{b.name}: " * bool(b.name) + note for b in (first, *others) for note in b.notes]
    return [replace(first, notes=notes), *others]


def _placed(band: Observation, first: Observation) -> Observation:
    if band.pointing is None or first.pointing is None or band.sky_frame != first.sky_frame:
        band.notes.append(f"no WCS ties it to {first.name}, so it takes that one's middle and axes")
        return band
    own = first.pointing[1:] @ (band.pointing - first.pointing * [[1], [0], [0]]).T
    left, _, right = np.linalg.svd(own[:, 1:])  # the nearest rotation, or reflection
    (x, y), axes = own[:, 0], left @ right
    turn = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    band.notes.append(
        f"by its WCS its middle is at ({x:.3f}″, {y:.3f}″) in {first.name}, and it is turned by "
        f"{turn:.1f}°{' and flipped' if np.linalg.det(axes) < 0 else ''}"
    )
    return replace(band, centre=(float(x), float(y)), axes=axes)


def _in_file(given: BandFile) -> dict[str, ObservationFiles]:
    """From HDUs with names such as VIS_FLUX, VIS_RMS and VIS_PSF, or else as one band."""
    with open_hdus(given.file) as hdus:
        names = [hdus[index].name.upper() for index in filled(hdus)]
    found: dict[str, dict[str, str]] = {}
    for band in dict.fromkeys(name.rpartition("_")[0] for name in names):
        own = {role_of(name): name for name in names if name.rpartition("_")[0] == band}
        parts = {use: own[r] for use in _USES for r in MEANT_FOR[use][::-1] if r in own}
        if band and "image" in parts:
            found[band] = parts
    shared = {"mask": given.mask, "pixel_scale": given.pixel_scale}
    if not found and len(given.use) < 2:
        return {"".join(given.use): ObservationFiles.model_validate({"image": given.file} | shared)}
    if not found:
        raise InputError(
            f"{given.file} has no HDUs with names such as VIS_FLUX, VIS_RMS and VIS_PSF. Give "
            "each band's image, noise and psf under its name."
        )
    chosen = {name: _matched(name, list(found), given) for name in given.use or found}
    if len(chosen) > MOST_BANDS:
        raise InputError(f"{given.file} has over {MOST_BANDS} bands. Choose some with `use`.")
    for band in chosen.values():
        if "psf" not in found[band]:
            raise InputError(
                f"{given.file} has no HDU for the psf of {band}. Leave that "
                "band out of `use`, or give each band's image, noise and psf under its name."
            )
    return {
        name: ObservationFiles.model_validate(
            {use: {"file": given.file, "hdu": hdu} for use, hdu in found[band].items()} | shared
        )
        for name, band in chosen.items()
    }


def _matched(name: str, bands: list[str], given: BandFile) -> str:
    """Y stands for NIR_Y, unless the file has another Y."""
    wanted = name.upper().replace("-", "_")
    matches = [wanted] if wanted in bands else [b for b in bands if b.endswith(f"_{wanted}")]
    if len(matches) != 1:
        raise InputError(
            f"{given.file} has {'more than one' if matches else 'no'} band '{name}'. "
            f"Under `use`, choose from: {', '.join(bands)}."
        )
    return matches[0]
