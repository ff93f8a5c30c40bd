"""A COOLEST file's noise and likelihood mask. The standard's data are in electrons per second."""

from dataclasses import replace

import numpy as np

from ringfisher.io.readers.alignment import require_same_pixels
from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.coolest.grids import has_file, read_grid
from ringfisher.io.readers.noise_map import noise_kind
from ringfisher.io.readers.planes import Layer
from ringfisher.io.readers.units import contradict, power_of_brightness


def read_noise(root: Node, image: Layer, pixel_scale: float, notes: list[str]) -> Layer:
    """σ `[y, x]` in the data's units."""
    noise = root["observation"]["noise"]
    kind = noise["type"].text()
    if kind == "NoiseMap":
        layer = read_grid(noise["noise_map"], "noise")
        noise_kind(layer, "sigma", notes, by="the COOLEST standard")
        return layer
    if kind == "UniformGaussianNoise":
        sigma = np.full(image.values.shape, noise["std_dev"].positive())
    elif kind == "DrizzledNoise":
        seconds = _exposure_map(noise["wht_map"], image)
        sigma = np.sqrt(noise["background_rms"].positive() ** 2 + image.values.clip(0) / seconds)
    elif kind == "InstrumentalNoise":
        sigma = _instrumental(root, image, pixel_scale)
    else:
        raise noise.error(
            f"is {kind}, which does not state each pixel's standard deviation. Give a NoiseMap, "
            "UniformGaussianNoise, DrizzledNoise or InstrumentalNoise."
        )
    if kind != "UniformGaussianNoise":
        if contradict(image.text("BUNIT"), "electron/s"):
            raise noise.error(
                f"is {kind}, which needs data in electrons per second, but {image.origin} has "
                f"BUNIT {image.text('BUNIT')}. Convert the image, or give a NoiseMap."
            )
        notes.append(noise.note(f"σ is from {kind}, with the data taken as electrons per second"))
    return Layer(sigma, noise.file, f" ({kind})")


def read_mask(root: Node, image: Layer) -> Layer | None:
    """True `[y, x]` at the pixels that the likelihood includes."""
    masks = []
    for likelihood in root["likelihoods"]:
        if likelihood.value == "imaging_data":  # early versions only name their likelihoods
            continue
        kind = (likelihood if isinstance(likelihood.value, str) else likelihood["type"]).text()
        if kind != "ImagingDataLikelihood":
            raise likelihood.error(f"is {kind}, which is not supported. Remove it.")
        if has_file(likelihood["mask"]):
            masks.append(read_grid(likelihood["mask"], "mask"))
    if len(masks) > 1:
        raise root["likelihoods"].error(f"holds {len(masks)} masks. Keep one.")
    if not masks:
        return None
    require_same_pixels(image, masks[0])
    values = np.nan_to_num(masks[0].values)
    if not np.isin(values, (0, 1)).all():
        raise root["likelihoods"].error(
            f"has a mask, {masks[0].origin}, that is not binary. Use 1 to include and 0 to exclude."
        )
    return replace(masks[0], values=values == 1)


def _instrumental(root: Node, image: Layer, pixel_scale: float) -> np.ndarray:
    observation = root["observation"]
    noise, time = observation["noise"], observation["exposure_time"]
    seconds = _exposure_map(time, image) if isinstance(time.value, dict) else time.positive()
    variance = np.zeros(image.values.shape)  # electrons²
    if noise["with_readout_noise"].flag(True):
        variance += root["instrument"]["readout_noise"].number(0, 1e6) ** 2
    if noise["with_sky_shot_noise"].flag(True):
        sky = observation["mag_sky_brightness"].number(0, 50)  # per arcsec²
        zero_point = observation["mag_zero_point"].number(0, 50)
        variance += 10 ** (0.4 * (zero_point - sky)) * pixel_scale**2 * seconds
    if not variance.any():
        raise noise.error(
            "has neither readout nor sky noise, so dark pixels would be exact. Add one of them."
        )
    if noise["with_target_shot_noise"].flag(True):
        variance += image.values.clip(0) * seconds
    return np.sqrt(variance) / seconds


def _exposure_map(grid: Node, image: Layer) -> np.ndarray:
    """Seconds `[y, x]`; NaN where a pixel was not exposed."""
    exposure = read_grid(grid, "coverage")
    if power_of_brightness(exposure.text("BUNIT")) == -2:
        raise grid.error(
            f"names {exposure.origin}, which is 1/σ² by its BUNIT. Give exposure times in seconds."
        )
    require_same_pixels(image, exposure)
    seconds = exposure.values
    if (seconds < 0).any():
        raise grid.error(f"names {exposure.origin}, which has negative times. Set them to zero.")
    return np.where(np.isfinite(seconds) & (seconds > 0), seconds, np.nan)
