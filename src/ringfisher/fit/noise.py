"""The noise's stamp ρ, and any unevenness that its map omits, measured from residuals."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import correlate

from ringfisher.io.readers.derived_noise import chequered, variance_terms
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy

# Lags up to the first are measured. Those out to the second show what a smooth error of the model
# adds to all of them.
LAGS, FAR = 3, 5
FEWEST_PIXELS = 200
# In pixels: the window in which the noise's level is measured.
WINDOW = 4.0
# The map's shape is mended if the level varies this many times as much as chance makes it.
UNEVEN = 3.0
# In −2 ln L: the evidence on which shot noise is added to a map that grows with the light, and to
# one that does not. Neighbouring pixels' chequered parts are alike, so the first is about 3σ.
LACKS_SHOT_NOISE = 40.0, 10.0


def with_core_error(frame: Frame, galaxy: Galaxy) -> Frame:
    error = galaxy.core_error / np.sqrt(frame.correlation.max())
    return replace(frame, sigma=np.hypot(frame.sigma, error))


def with_measured_noise(
    frame: Frame, residual: np.ndarray, galaxy: Galaxy, avoided: np.ndarray
) -> Frame:
    empty = frame.usable & ~avoided & (galaxy.core_error < 0.2 * frame.sigma)
    stamp = measure_correlation(residual / frame.sigma, empty)
    return frame if stamp is None else replace(frame, correlation=stamp)


def with_shot_noise(frame: Frame, residual: np.ndarray, galaxy: Galaxy, arcs: np.ndarray) -> Frame:
    """With σ² = σ_map² + b · light, if the chequered part of the `residual` clearly asks for b > 0.

    The stamp then holds the sky's level, and b the shot noise's. A misfit grows as the square of
    the light, so that is fitted too, and is not taken for noise.
    """
    variance, light = frame.sigma**2 - frame.shot, (galaxy.light + arcs).clip(min=0)
    clear = frame.usable & (galaxy.core_error < frame.sigma)
    chequer = chequered(np.where(clear, residual / np.sqrt(variance), np.nan))
    used, shot = np.isfinite(chequer), 0.0
    if used.sum() > FEWEST_PIXELS and np.median(abs(chequer[used])) and light[used].any():
        terms = np.array([light**0, light / variance, light**2 / variance])[:, used]
        tops = terms.max(1)
        factors, cost = variance_terms(chequer[used], terms := terms / tops[:, None])
        bright = light[used] >= np.quantile(light[used], 0.98)
        is_flat = np.median(variance[used][bright]) < 1.1 * np.median(variance[used])
        if variance_terms(chequer[used], terms[:1])[1] - cost > LACKS_SHOT_NOISE[int(is_flat)]:
            shot = light * factors[1] / tops[1] / factors[0]
    return replace(frame, sigma=np.sqrt(variance + shot), shot=shot)


def uneven_level(residual: np.ndarray, usable: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """[y, x] the factor that σ lacks, as where a flat map omits shot noise or a shallower strip.

    It is 1 unless the map is clearly wrong in the pixels `judged`. It is read from the chequered
    part of the `residual`, which a PSF all but removes, so that a poor model adds little to it.
    It is never below 1: resampling can smooth the noise more in places, and that removes none.
    """
    chequer = chequered(np.where(usable, residual, np.nan))
    used, power = np.isfinite(chequer), np.nan_to_num(chequer) ** 2
    judged = judged & used
    if judged.sum() < FEWEST_PIXELS or not (usual := np.median(power[judged])):
        return np.ones_like(residual)
    power = power.clip(max=50 * usual)  # cosmic rays
    area = 4 * np.pi * WINDOW**2

    def nearby(values: np.ndarray) -> np.ndarray:
        return area * gaussian_filter(values * 1.0, WINDOW, mode="constant")

    excess = power / power[judged].mean() - 1
    # In white noise, a sum of n such excesses has a variance of 7.6 n.
    chance = 7.6 * nearby(judged).clip(min=1)
    if np.mean((nearby(judged * excess) ** 2 / chance)[judged]) < UNEVEN:
        return np.ones_like(residual)
    return np.sqrt(1 + nearby(used * excess).clip(min=0) / (nearby(used) + 20))


def measure_correlation(residual: np.ndarray, empty: np.ndarray) -> np.ndarray | None:
    """The autocovariance of `residual` [y, x], in σ, over the pixels that are `empty`.

    It is cut to the lags that stand out from its own scatter. None if there is nothing to measure.
    """
    if empty.sum() < FEWEST_PIXELS:
        return None
    # A cosmic ray would count as much as hundreds of pixels.
    empty = empty & (abs(residual) < 5 * 1.48 * np.median(abs(residual[empty])))
    if empty.sum() < FEWEST_PIXELS:
        return None

    def lagged(values: np.ndarray) -> np.ndarray:
        return correlate(np.pad(values, FAR), values, "valid", "fft")

    pairs = lagged(empty.astype(float)).clip(min=1)
    rho = lagged(np.where(empty, residual, 0)) / pairs
    y, x = abs(np.indices(rho.shape) - FAR)
    ring = np.maximum(y, x)
    scatter, far = np.sqrt((rho[ring <= 1] ** 2).sum() / empty.sum()), rho[ring > LAGS].mean()
    rho -= far * (far > scatter / 2)
    # A lag is judged with its turned and mirrored twins, and only if the nearer ones count.
    kept = ring == 0
    for square in np.unique((y**2 + x**2)[(ring > 0) & (ring <= LAGS)]):
        twins = y**2 + x**2 == square
        # What joins neighbours along both axes joins the diagonal ones too, however weakly.
        if square != 2 and abs(rho[twins].mean()) < 2.5 * scatter / np.sqrt(twins.sum() / 2):
            break
        kept |= twins
    last = ring[kept].max()
    inner = slice(FAR - last, FAR + last + 1)
    stamp = (rho * kept)[inner, inner]
    # Resampling adds neighbours up. Anything else is the pattern of a poor model.
    return (
        stamp if stamp.sum() > stamp.max() > 0 else np.full((1, 1), np.mean(residual[empty] ** 2))
    )
