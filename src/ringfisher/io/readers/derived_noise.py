"""A noise map for an image that has none: σ² = σ_sky² + light/gain, both read off the image."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ringfisher.errors import InputError
from ringfisher.io.readers.alignment import require_same_pixels
from ringfisher.io.readers.planes import Layer

FEWEST_PIXELS = 400
# In pixels. Resampling shares the noise among neighbours, and a sum this wide holds most of it.
BLOCK = 5
# Of the Student's t by which the pixels are weighed, so that a star counts for little.
FREEDOM = 6


def derived_noise(image: Layer, included: Layer | None, notes: list[str]) -> Layer:
    """σ [y, x]. As in an archive's map, it is a large sum's noise that it gets right."""
    values = image.values
    if included:
        require_same_pixels(image, included)
        values = np.where(included.values, values, np.nan)
    values = np.where(_is_blank(values), np.nan, values)
    chequer = chequered(values)
    if np.isfinite(chequer).sum() < FEWEST_PIXELS or not np.nanmedian(abs(chequer)):
        raise InputError(
            f"{image.origin} has no noise map, and too few pixels with noise to derive one. "
            "Give `noise`, or a wider cut-out."
        )
    values = _without_spikes(values, 1.4826 * np.nanmedian(abs(chequer)))
    light, chequer = _means(values, 3), chequered(values)
    light = (light - np.nanquantile(light, 0.25)).clip(min=0)
    doubling = doubling_light(chequer, light)
    shape = np.sqrt(1 + np.where(np.isfinite(light), light, _own_light(values)) / doubling)
    dark = light <= np.nanmedian(light)
    sums = (BLOCK * chequered(_means(values, BLOCK), BLOCK) / shape)[dark]
    sky = 1.4826 * float(np.nanmedian(abs(sums if np.isfinite(sums).any() else chequer)))
    growth = f"doubles in variance under {doubling:.3g} of light"
    if not doubling < np.nanmax(light):
        growth = "hardly grows with the light"
    notes.append(
        f"{image.label}: it has no noise map, so one is derived from the image: σ is {sky:.3g} on "
        f"the sky, and {growth}"
    )
    sigma = np.where(np.isfinite(values), sky * shape, np.nan)
    return replace(image, values=sigma, part=f"{image.part} (the noise derived from it)")


def doubling_light(chequer: np.ndarray, light: np.ndarray) -> float:
    """The `light` whose shot noise equals the sky's noise; both arrays are [y, x].

    The variance of the `chequer` is fitted as a + b light + c light². The last term takes what
    the PSF has left of the light's own detail, which would pass for noise.
    """
    used = np.isfinite(chequer) & np.isfinite(light)
    top = light[used].max() or 1.0
    sky, shot, _ = variance_terms(chequer[used], (light[used] / top) ** np.arange(3)[:, None])[0]
    return float(top * sky / shot)


def variance_terms(noise: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, float]:
    """The positive factors [term] by which `terms` [term, n] sum to the variance of `noise` [n].

    They are in no unit, and come with −2 ln of their likelihood. No term may be over 1.
    """
    from scipy.optimize import minimize

    power = noise**2 / np.median(noise**2)

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        parts = np.exp(logs)[:, None] * terms
        variance = parts.sum(0)
        excess = power / (FREEDOM * variance)
        slope = (1 - (FREEDOM + 1) * excess / (1 + excess)) / variance
        return float((np.log(variance) + (FREEDOM + 1) * np.log1p(excess)).sum()), parts @ slope

    starts = ([0.5, *[size] * (len(terms) - 1)] for size in (0.0, 4.0))
    ends = (minimize(cost, start, jac=True, bounds=[(-12, 25)] * len(terms)) for start in starts)
    best = min(ends, key=lambda end: end.fun)
    return np.exp(best.x), float(best.fun)


def chequered(values: np.ndarray, step: int = 1) -> np.ndarray:
    """The second difference along both axes, which keeps the variance of white noise."""
    padded = np.pad(values, step, constant_values=np.nan)
    for _ in range(2):
        padded = (padded[: -2 * step] - 2 * padded[step:-step] + padded[2 * step :]).T
    return padded / 6


def _means(values: np.ndarray, side: int) -> np.ndarray:
    """Of the square about each pixel. White noise in it is independent of that in `chequered`."""
    padded = np.pad(values, side // 2, constant_values=np.nan)
    return np.asarray(sliding_window_view(padded, (side, side)).mean((2, 3)))


def _without_spikes(values: np.ndarray, scatter: float) -> np.ndarray:
    """A cosmic ray stands higher above its neighbours than they do above the sky."""
    from scipy.ndimage import median_filter

    sky = np.nanmedian(values)
    around = median_filter(np.where(np.isfinite(values), values, sky), 3)
    return np.where(values - around > 5 * scatter + abs(around - sky), around, values)


def _own_light(values: np.ndarray) -> np.ndarray:
    """For the pixels that lack neighbours."""
    return np.asarray((values - np.nanmedian(values)).clip(min=0))


def _is_blank(values: np.ndarray) -> np.ndarray:
    """Mosaics are padded with zeros, which only a noise map would tell from a dark sky."""
    from scipy.ndimage import binary_opening

    return np.asarray(binary_opening(values == 0, np.ones((3, 3))))
