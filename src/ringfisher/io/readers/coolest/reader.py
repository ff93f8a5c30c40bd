"""Put the parts of a COOLEST file together as an Observation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringfisher.io.readers.coolest.document import Node, read_document
from ringfisher.io.readers.coolest.entities import (
    OR_REFIT,
    Profiles,
    all_profiles,
    is_blank,
    require_supported,
    sort_profiles,
)
from ringfisher.io.readers.coolest.grids import file_of, grids_in, read_grid
from ringfisher.io.readers.coolest.instrument import read_kernel, read_pixel_scale
from ringfisher.io.readers.coolest.mass import read_mass, source_shift
from ringfisher.io.readers.coolest.noise import read_mask, read_noise
from ringfisher.io.readers.coolest.source import read_source
from ringfisher.io.readers.observation import Observation, usable_pixels
from ringfisher.io.readers.packing import is_archive

# Their values are not read: these are what the fit's Gaussians and sky can stand for.
_SMOOTH = ("Sersic", "Chameleon", "Uniform")


def read_coolest(path: Path, refit: bool = False) -> Observation:
    """The data and the model, from a JSON file or its archive.

    A template with no value filled in gives the data alone. To `refit`, no light profile is read.
    """
    root = read_document(path)
    profiles = all_profiles(root)
    blank = all(map(is_blank, profiles))
    data = _read_data(root, blank)
    if not blank:
        return _with_model(data, root, refit)
    data.notes.append(
        root.note(f"no profile has values, so there is no model ({_kinds(profiles)})")
    )
    return replace(data, redshifts=sort_profiles(root, data.notes).redshifts)


def side_files(path: Path, refit: bool = False) -> list[Path]:
    """Every file that `read_coolest` opens besides `path`. None of them is opened here."""
    if is_archive(path):
        return []
    root = read_document(path)
    observation = root["observation"]
    parts = [observation["pixels"], observation["noise"], root["instrument"]["psf"]]
    parts += [root["likelihoods"], *_source_to_read(sort_profiles(root, []), refit)]
    if observation["noise"]["type"].value == "InstrumentalNoise":
        parts.append(observation["exposure_time"])
    files = dict.fromkeys(file_of(grid) for part in parts for grid in grids_in(part))
    return [file for file in files if isinstance(file, Path)]


def _read_data(root: Node, blank: bool) -> Observation:
    notes: list[str] = []
    data = read_grid(root["observation"]["pixels"], "image")
    scale = read_pixel_scale(root, data, notes)
    noise = read_noise(root, data, scale, notes)
    if blank and (negative := np.count_nonzero(noise.values < 0)):
        # lenstronomy's example template comes with random numbers for a noise map.
        notes.append(f"{noise.label}: negative at {negative:,} pixels; is it a placeholder?")
        noise = replace(noise, values=np.where(noise.values < 0, np.nan, noise.values))
    image, sigma, usable = usable_pixels(data, noise, "sigma", read_mask(root, data), notes)
    psf, supersampling = read_kernel(root["instrument"]["psf"], scale, notes)
    return Observation(image, sigma, usable, scale, psf, supersampling, notes)


def _with_model(data: Observation, root: Node, refit: bool) -> Observation:
    profiles = sort_profiles(root, data.notes)
    macro, satellites = read_mass(profiles.mass, root["lensing_entities"])
    if not refit:
        require_supported(profiles.lens_light, _SMOOTH, "unlensed light", OR_REFIT)
    data.notes.append(root.note(f"unlensed light in the image: {_kinds(profiles.lens_light)}"))
    if root["cosmology"]:
        data.notes.append(root.note("its cosmology is not read; the setting `cosmology` is used"))
    source = None
    if light := _source_to_read(profiles, refit):
        shift = source_shift(macro)
        reach = _reach(data, macro) + sum(each.einstein_radius for each in satellites)
        source = read_source(light, data.pixel_scale, reach, shift, data.notes)
    else:
        kinds = _kinds(profiles.source_light)
        data.notes.append(root.note(f"the source is reconstructed; its own ({kinds}) is not read"))
    return replace(
        data,
        macro=macro,
        satellites=satellites,
        redshifts=profiles.redshifts,
        source=source,
        has_lens_light=bool(profiles.lens_light),
    )


def _source_to_read(profiles: Profiles, refit: bool) -> list[Node]:
    return [] if refit or all(map(is_blank, profiles.source_light)) else profiles.source_light


def _kinds(profiles: list[Node]) -> str:
    return " + ".join(dict.fromkeys(profile["type"].text() for profile in profiles)) or "none"


def _reach(data: Observation, macro: dict[str, float]) -> float:
    """Arcsec: how far out in the source plane the rays that reach the image can land."""
    half_field = (max(data.image.shape) + max(data.psf.shape) / data.supersampling) / 2
    # The lens pulls outer rays inwards, and throws inner ones across by about its Einstein radius.
    inner = 2 * macro["einstein_radius"] + max(abs(macro["x0"]), abs(macro["y0"]))
    return max(half_field * data.pixel_scale * (1 + 2 * macro["gamma_ext"]), inner)
