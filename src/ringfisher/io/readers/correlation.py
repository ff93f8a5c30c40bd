"""The stamp ρ [y, x] of correlated noise, N_ij = σ_i σ_j ρ(i − j), from its setting."""

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.planes import Layer, dimensions, read_layer
from ringfisher.io.settings.instrument import Correlation, Plane

MAX_STAMP_SIDE = 31
# ρ(0) is 0.46 in SLACS and 0.09 in COSMOS-Web. Far from 1, a stamp is in the image's own units.
POSSIBLE_PEAK = (0.003, 30.0)
# As a share of the peak: enough for a stamp that was rounded, or measured at each lag apart.
ASYMMETRY = 0.02


def read_correlation(setting: Correlation, notes: list[str]) -> np.ndarray:
    """ρ, with odd sides and lag 0 in its middle. White noise is [[1]]."""
    if isinstance(setting, Plane):
        layer = read_layer(setting.file, setting.hdu, "noise")
        stamp, origin = _checked(layer), layer.label
    elif isinstance(setting, float):
        stamp, origin = adjacent_stamp(setting), f"correlation {setting:g}"
    else:
        return np.ones((1, 1))
    notes.append(
        f"{origin}: noise correlated over {dimensions(stamp.shape)} pixels, with a variance of "
        f"{stamp.max():.3g} σ² in one pixel, and {stamp.sum():.3g} σ² a pixel in a large sum"
    )
    return stamp


def adjacent_stamp(coefficient: float) -> np.ndarray:
    """[3, 3] ρ = r rᵀ with r = (c, 1, c)/(1 + 2c), for the coefficient c of adjacent pixels.

    It sums to 1, since resampling moves noise between pixels and keeps that of a large sum.
    """
    row = np.array([coefficient, 1, coefficient]) / (1 + 2 * coefficient)
    return np.outer(row, row)


def _checked(layer: Layer) -> np.ndarray:
    stamp, start = layer.values, f"{layer.origin}: the correlation stamp"
    if max(stamp.shape) > MAX_STAMP_SIDE or not all(side % 2 for side in stamp.shape):
        raise InputError(
            f"{start} is {dimensions(stamp.shape)} pixels. Check the file and its `hdu`, and crop "
            f"it about lag 0 to odd sides of at most {MAX_STAMP_SIDE}."
        )
    if missing := np.count_nonzero(~np.isfinite(stamp)):
        raise InputError(f"{start} is NaN or infinite at {missing} pixels. Set them to 0.")
    peak = stamp[stamp.shape[0] // 2, stamp.shape[1] // 2]
    if np.count_nonzero(abs(stamp) >= peak) > 1 or peak <= 0:
        raise InputError(
            f"{start} does not peak in its middle pixel. Put lag 0 there, as numpy.fft.fftshift "
            "does, and check that this is the noise's autocovariance."
        )
    if abs(stamp - stamp[::-1, ::-1]).max() > ASYMMETRY * peak:
        raise InputError(
            f"{start} changes when turned by 180°, which no autocovariance does. Check that it is "
            "the right file, or average it with its turned copy."
        )
    if not POSSIBLE_PEAK[0] <= peak <= POSSIBLE_PEAK[1]:
        raise InputError(
            f"{start} puts a pixel's variance at {peak:.3g} σ². Give the autocovariance of the "
            "noise divided by σ, not that in the image's units."
        )
    return (stamp + stamp[::-1, ::-1]) / 2
