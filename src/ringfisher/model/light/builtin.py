"""A generated barred spiral, so that the workflow runs with no picture to download.

Lengths are in units of half the side, so the frame spans −1 to 1. The large-scale form is drawn
on one fixed grid. Texture and star-forming knots are added one octave at a time, each from its own
seed, so that a larger picture is the same galaxy with finer detail.
"""

from enum import IntEnum

import numpy as np
from scipy import ndimage

from ringfisher.model.light.resampling import resample

_SEED = 7
_BASE_OCTAVE = 9  # the large-scale form is drawn on 2⁹ pixels a side
_BAR_ANGLE = np.radians(-28)
_BAR_LENGTH = 0.29
_PITCH = np.radians(17)
_SOFTENING = 0.12  # the brightness at which the display stretch turns from linear to logarithmic
_WHITE = 4.5  # the brightness shown as 1


class _Stream(IntEnum):
    """Independent sequences of random numbers."""

    WARP = 0
    STREAKS = 1
    FILAMENTS = 2
    COMPLEXES = 3
    DUST = 4
    MOTTLE = 5
    KNOTS = 6


def barred_spiral(size: int) -> np.ndarray:
    """Return a near face-on barred spiral: float64 `[size, size]`, from 0 to 1.

    The light is (old · e^(−τ/2) + young) · e^(−τ/2), τ being the optical depth of the dust, under
    an asinh display stretch. It is drawn on a power-of-two grid and area-averaged to `size`.
    """
    finest = max(_BASE_OCTAVE, (size - 1).bit_length())
    old, young, dust = _large_scale_form()
    light = _knots(young, finest) + resample(young, 2**finest)
    light *= np.exp(0.2 * _noise(_Stream.MOTTLE, 6, finest, 0.9))
    depth = resample(dust, 2**finest) * np.exp(0.42 * _noise(_Stream.DUST, 5, finest, 0.78))
    transmission = np.exp(-depth / 2)
    light += resample(old, 2**finest) * transmission
    light *= transmission
    # The nucleus saturates, so the peak does not depend on which knots a size resolves.
    np.minimum(light, _WHITE, out=light)
    return resample(np.arcsinh(light / _SOFTENING) / np.arcsinh(_WHITE / _SOFTENING), size)


def _large_scale_form() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Brightness of old stars and of young stars, and optical depth of dust, on the base grid."""
    centres = (np.arange(2**_BASE_OCTAVE) + 0.5) / 2 ** (_BASE_OCTAVE - 1) - 1
    x, y = centres[None, :], centres[:, None] / 0.93  # inclined by about 20°
    along = x * np.cos(_BAR_ANGLE) + y * np.sin(_BAR_ANGLE)
    across = y * np.cos(_BAR_ANGLE) - x * np.sin(_BAR_ANGLE)
    radius, azimuth = np.hypot(along, across), np.arctan2(across, along)

    # Logarithmic spirals leave the ends of the bar, warped so that the two arms differ.
    winding = np.log(radius / _BAR_LENGTH) / np.tan(_PITCH)
    phase = azimuth - winding + 0.13 * _noise(_Stream.WARP, 3, _BASE_OCTAVE, 0.55)
    beyond_bar = _step(radius, 0.9 * _BAR_LENGTH, 0.025)
    edge = 1 - _step(radius, 0.76, 0.06)
    disc = np.exp(-radius / 0.34) * edge
    arms = _ridge(2 * phase, 2.2) * beyond_bar
    spurs = _ridge(3 * (azimuth - 0.7 * winding) + phase, 2.5) * _step(radius, 0.42, 0.05)

    # Differential rotation draws clouds out into trailing streaks.
    sheared = azimuth - 1.7 * np.log(radius + 0.08)
    streaks = _wound(_noise(_Stream.STREAKS, 4, _BASE_OCTAVE, 0.75), radius, sheared)
    filaments = _wound(_noise(_Stream.FILAMENTS, 4, _BASE_OCTAVE, 0.75), radius, sheared)

    bulge = 2.4 * np.exp(-radius / 0.018) + 1.3 * np.exp(-np.hypot(along / 1.25, across) / 0.055)
    boxy = (np.abs(along / _BAR_LENGTH) ** 2.5 + np.abs(across / 0.068) ** 2.5) ** 0.4
    old = bulge + 1.35 * np.exp(-(boxy**2)) + disc * (0.6 + 0.7 * arms)

    complexes = _noise(_Stream.COMPLEXES, 4, _BASE_OCTAVE, 0.7)
    young = (1.15 * arms**2 + 0.4 * spurs + 0.12 * beyond_bar) * disc
    young *= np.exp(0.3 * streaks + 0.4 * complexes)

    # Dust gathers on the inner edge of the arms and the leading edge of the bar.
    arm_lanes = _ridge(2 * phase - 0.55 + 0.2 * streaks, 22) * beyond_bar
    offset = -0.04 * np.tanh(along / 0.035) * (1 - (along / _BAR_LENGTH) ** 2)
    bar_lanes = np.exp(-(((across - offset + 0.007 * streaks) / 0.011) ** 2)) * (1 - beyond_bar)
    wisps = np.exp(-((filaments / 0.3) ** 2)) * (0.16 + 0.3 * arms) * np.exp(0.5 * streaks)
    dust = (0.75 * arm_lanes + 0.6 * bar_lanes + wisps) * _step(radius, 0.04, 0.012) * edge
    return old, young, dust


def _knots(young: np.ndarray, finest: int) -> np.ndarray:
    """Clusters of every size down to the pixel, placed where young stars are; 2^finest a side."""
    cumulative = np.cumsum(young**1.6)
    field = np.zeros((1, 1))
    for octave in range(8, finest + 1):
        side = 2**octave
        random = np.random.default_rng([_SEED, _Stream.KNOTS, octave])
        # Each octave has 3.2 times as many knots at a quarter of the area, so the light converges.
        count = round(260 * 3.2 ** (octave - 8))
        cells = np.searchsorted(cumulative, cumulative[-1] * random.random(count))
        position = np.array(np.divmod(cells, len(young))) + random.random((2, count))
        rows, columns = (position * side / len(young)).astype(np.intp)
        flux = 0.55 * np.minimum(random.pareto(1.6, count) + 0.3, 12)
        knots = np.bincount(rows * side + columns, flux, side**2).reshape(side, side)
        field = resample(field, side) + ndimage.gaussian_filter(knots, 0.65, radius=2)
    return field


def _noise(stream: _Stream, coarsest: int, finest: int, persistence: float) -> np.ndarray:
    """Σ_k persistence^(k − coarsest) · (white noise on 2^k cells), on 2^finest pixels a side."""
    field = np.zeros((1, 1))
    for octave in range(coarsest, finest + 1):
        random = np.random.default_rng([_SEED, stream, octave])
        field = resample(field, 2**octave)
        field += persistence ** (octave - coarsest) * random.standard_normal(field.shape)
    return field


def _wound(field: np.ndarray, radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Sample a frame-filling field at polar coordinates."""
    pixels = (1 + radius * np.array([np.sin(azimuth), np.cos(azimuth)])) * len(field) / 2
    return ndimage.map_coordinates(field, pixels, order=1, mode="mirror")


def _ridge(phase: np.ndarray, sharpness: float) -> np.ndarray:
    """A periodic bump that is 1 at phase 0 and about 1/√sharpness radians wide."""
    return np.exp(sharpness * (np.cos(phase) - 1))


def _step(radius: np.ndarray, at: float, width: float) -> np.ndarray:
    """A logistic rise from 0 to 1."""
    return 1 / (1 + np.exp((at - radius) / width))
