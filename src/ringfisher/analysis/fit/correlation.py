"""The noise's stamp ρ, measured where a model leaves nothing but noise."""

import numpy as np
from scipy.signal import correlate

# Lags up to the first are measured. Those out to the second show what a smooth error of the model
# adds to all of them.
LAGS, FAR = 3, 5
FEWEST_PIXELS = 200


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
    reach = ring[kept].max()
    inner = slice(FAR - reach, FAR + reach + 1)
    stamp = (rho * kept)[inner, inner]
    # Resampling adds neighbours up. Anything else is the pattern of a poor model.
    return (
        stamp if stamp.sum() > stamp.max() > 0 else np.full((1, 1), np.mean(residual[empty] ** 2))
    )
