"""Put the parts of a COOLEST file together as an Observation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ringfisher.io.readers.coolest.document import Node, read_document
from ringfisher.io.readers.coolest.entities import (
    all_profiles,
    is_blank,
    require_supported,
    sort_profiles,
)
from ringfisher.io.readers.coolest.grids import file_of, grids_in, read_grid
from ringfisher.io.readers.coolest.instrument import read_kernel, read_pixel_scale
from ringfisher.io.readers.coolest.mass import read_macro, source_shift
from ringfisher.io.readers.coolest.noise import read_mask, read_noise
from ringfisher.io.readers.coolest.source import read_source
from ringfisher.io.readers.observation import Layer, Observation, usable_pixels


def read_coolest(path: Path) -> Observation:
    """The data and the model. A template with no value filled in gives the data alone."""
    root = read_document(path)
    profiles = all_profiles(root)
    blank = all(map(is_blank, profiles))
    data = _read_data(root, blank)
    if not blank:
        return _with_model(data, root)
    kinds = ", ".join(profile["type"].text() for profile in profiles) or "none"
    data.notes.append(f"no profile has values, so there is no model (profiles: {kinds})")
    return replace(data, redshifts=sort_profiles(root, data.notes).redshifts)


def side_files(path: Path) -> list[Path]:
    """Every file that `read_coolest` opens besides the JSON. None of them is opened here."""
    root = read_document(path)
    observation = root["observation"]
    parts = [observation["pixels"], observation["noise"], root["instrument"]["psf"]]
    parts += [root["likelihoods"], root["lensing_entities"]]
    if observation["noise"]["type"].value == "InstrumentalNoise":
        parts.append(observation["exposure_time"])
    return list(dict.fromkeys(file_of(grid) for part in parts for grid in grids_in(part)))


def _read_data(root: Node, blank: bool) -> Observation:
    notes: list[str] = []
    data = read_grid(root["observation"]["pixels"])
    scale = read_pixel_scale(root, data.values.shape, notes)
    noise = read_noise(root, data, scale, notes)
    if blank and (negative := np.count_nonzero(noise.values < 0)):
        # lenstronomy's example template comes with random numbers for a noise map.
        notes.append(f"the noise map is negative at {negative:,} pixels: is it a placeholder?")
        noise = Layer(np.where(noise.values < 0, np.nan, noise.values), noise.origin)
    image, sigma, usable = usable_pixels(data, noise, "sigma", read_mask(root, data), notes)
    psf, supersampling = read_kernel(root["instrument"]["psf"], scale, notes)
    return Observation(image, sigma, usable, scale, psf, supersampling, notes)


def _with_model(data: Observation, root: Node) -> Observation:
    profiles = sort_profiles(root, data.notes)
    macro = read_macro(profiles.mass, root["lensing_entities"])
    require_supported(profiles.lens_light, ("Sersic",), "unlensed light")
    if profiles.lens_light:
        data.notes.append(f"the image holds unlensed light: {len(profiles.lens_light)} Sersic")
    source = None
    if profiles.source_light:
        shift = source_shift(macro)
        source = read_source(
            profiles.source_light, data.pixel_scale, _reach(data, macro), shift, data.notes
        )
    return replace(
        data,
        macro=macro,
        redshifts=profiles.redshifts,
        source=source,
        has_lens_light=bool(profiles.lens_light),
    )


def _reach(data: Observation, macro: dict[str, float]) -> float:
    """Arcsec: how far out in the source plane the rays that reach the image can land."""
    half_field = (max(data.image.shape) + max(data.psf.shape) / data.supersampling) / 2
    # The lens pulls outer rays inwards, and throws inner ones across by about its Einstein radius.
    inner = 2 * macro["einstein_radius"] + max(abs(macro["x0"]), abs(macro["y0"]))
    return max(half_field * data.pixel_scale * (1 + 2 * macro["gamma_ext"]), inner)
