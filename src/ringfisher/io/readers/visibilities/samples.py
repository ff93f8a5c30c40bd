"""What every format of visibilities is read into, and the steps that the formats share."""

import importlib
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.settings.visibilities import VisibilityFile

# Each channel counts. So many take under 4 GB while they are read.
MOST_VISIBILITIES = 20_000_000
LIGHT_SPEED = 299_792_458.0
ARCSEC = np.pi / 648_000
# The FWHM of a primary beam, in wavelengths over the dish's diameter, as ALMA's is.
TAPERED_DISH = 1.13
# In channels. A correlator's smoothing joins those at the first two lags, and none at the last.
LAGS = (1, 2, 4)
# A correlation of neighbouring channels counts above this, and if so many pairs measure it.
LEAST_CORRELATION, FEWEST_PAIRS = 0.1, 1000


@dataclass(frozen=True)
class Visibilities:
    """Each array is [visibility]."""

    u: np.ndarray  # wavelengths
    v: np.ndarray
    values: np.ndarray  # complex
    weight: np.ndarray  # 1/σ² of the real part, and of the imaginary; 0 if flagged
    sign: int = -1  # s in V = Σ I exp(2πi s (ux + vy))
    primary_beam: float = 0.0  # FWHM in arcsec; 0 if it is not known
    redundancy: float = 1.0  # the variance of a sum over channels, over that were they independent


def optional(module: str, package: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {package}, which is not installed. Run `pip install {package}`."
        ) from None


def require_few(count: int) -> None:
    if count > MOST_VISIBILITIES:
        raise InputError(
            f"{count:,} visibilities are over the limit of {MOST_VISIBILITIES:,}. Average them "
            "in frequency or in time first, or choose `spectral_windows` or `channels`."
        )


def chosen_field(fields: np.ndarray, wanted: VisibilityFile) -> np.ndarray:
    """[row] whether it is of the field that is wanted."""
    present = np.unique(fields).astype(int).tolist()
    if wanted.field not in present and (wanted.field is not None or len(present) > 1):
        raise InputError(f"it has the fields {present}. Set `field` to the lens's.")
    return np.asarray(fields == (present[0] if wanted.field is None else wanted.field))


def chosen_windows(present: list[int], wanted: VisibilityFile) -> list[int]:
    if set(wanted.spectral_windows) - set(present):
        raise InputError(f"its spectral windows are {present}. Correct `spectral_windows`.")
    return list(wanted.spectral_windows) or present


def chosen_channels(count: int, wanted: VisibilityFile) -> np.ndarray:
    """Their indices."""
    if any(last >= count for _, last in wanted.channels):
        raise InputError(f"a spectral window has only channels 0 to {count - 1}. Mend `channels`.")
    ranges = [np.arange(first, last + 1) for first, last in wanted.channels or [(0, count - 1)]]
    return np.unique(np.concatenate(ranges))


def total_intensity(
    seconds: np.ndarray, hertz: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> list[np.ndarray]:
    """u, v, V and weight, from baselines [row, 2] in light seconds and channels' frequencies.

    `values` and `weight` [row, channel, hand] are those of the parallel hands, which are averaged.
    Last come the χ² of the differences between channels at `LAGS`, and their numbers.
    """
    if not values.shape[-1]:
        raise InputError("it has neither Stokes I nor parallel hands. Export one of those.")
    weight = np.where((weight > 0) & np.isfinite(weight) & np.isfinite(values), weight, 0)
    total = weight.sum(-1, dtype=float)
    mean = (np.where(weight > 0, values, 0) * weight).sum(-1) / np.where(total > 0, total, 1)
    u, v = (np.outer(axis, hertz) for axis in seconds.T)
    steps = []
    for lag in LAGS:
        pair = np.sqrt(total[:, lag:] * total[:, :-lag])
        steps.append([(pair * abs(mean[:, lag:] - mean[:, :-lag]) ** 2).sum(), (pair > 0).sum()])
    return [*(part.ravel() for part in (u, v, mean, total)), np.array([steps])]


def joined(parts: list[list[np.ndarray]], hertz: list[float], dishes: np.ndarray) -> Visibilities:
    """From `total_intensity`s. AIPS and CASA both have the exponent's sign positive."""
    u, v, values, weight, steps = (np.concatenate(column) for column in zip(*parts, strict=True))
    dishes = dishes[dishes > 0]
    width = LIGHT_SPEED / np.mean(hertz) / np.median(dishes) if len(dishes) else 0
    (chi2, pairs), redundancy = steps.sum(0).T, 1.0
    if pairs[-1] >= FEWEST_PAIRS and chi2[-1] > 0:
        rho = 1 - chi2[:-1] / pairs[:-1] / (chi2[-1] / pairs[-1])
        redundancy += 2 * float(rho.clip(min=0).sum()) * (rho[0] > LEAST_CORRELATION)
    return Visibilities(u, v, values, weight, 1, float(TAPERED_DISH * width / ARCSEC), redundancy)
