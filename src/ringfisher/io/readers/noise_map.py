"""Whether a noise map holds σ, the variance σ² or the weight 1/σ²."""

import re

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.planes import Layer
from ringfisher.io.readers.roles import DESCRIBED, NOISE_KINDS, role_of
from ringfisher.io.readers.units import contradict, power_of_brightness

# An image's scatter between pixels, over its σ. It is about 0.5 in SLACS, and 0.2 in COSMOS-Web.
POSSIBLE_SCATTER = (0.1, 4.0)
USUAL_SCATTER = (0.2, 2.0)

_POWERS = {"sigma": 1, "variance": 2, "weight": -2}
_FORMULAE = {"sigma": "σ", "variance": "the variance σ²", "weight": "the weight 1/σ²"}
_ASTROPY_TYPES = {
    "StdDevUncertainty": "sigma",
    "VarianceUncertainty": "variance",
    "InverseVariance": "weight",
}
_SET_KIND = "Set `kind` to sigma, variance or weight (1/σ²)"


def as_sigma(values: np.ndarray, kind: str) -> np.ndarray:
    """σ from a map of sigma, variance or weight (1/σ²); NaN where it is not finite and positive."""
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    return values ** (1 / _POWERS[kind])


def noise_kind(noise: Layer, given: str | None, notes: list[str], by: str = "`kind`") -> str:
    """The kind that the header states, which must be any that is `given` `by` the settings."""
    claims = _stated_kinds(noise) | ({by: given} if given else {})
    if len(set(claims.values())) > 1:
        listed = ", but ".join(f"{_FORMULAE[kind]} by {why}" for why, kind in claims.items())
        raise InputError(f"{noise.origin} holds {listed}. Correct the one that is wrong.")
    if power_of_brightness(noise.text("BUNIT")) == 0:
        raise InputError(
            f"{noise.origin} is an exposure time, by its BUNIT {noise.text('BUNIT')}. "
            "Make a map of σ from it, or correct the header."
        )
    why, kind = next(iter(claims.items()), ("default", "sigma"))
    if not given and (doubt := _doubt(noise, claims)):
        raise InputError(f"{noise.origin}: {doubt}. {_SET_KIND} if it is that, or give a map of σ.")
    notes.append(f"{noise.label}: read as {_FORMULAE[kind]}, by {why}")
    return kind


def require_same_units(image: Layer, noise: Layer) -> None:
    ours, theirs = image.text("BUNIT"), noise.text("BUNIT")
    if contradict(theirs, ours):
        raise InputError(
            f"{noise.origin} has BUNIT {theirs}, but the image {image.origin} has {ours}. "
            "Convert one of them, or correct its header."
        )


def check_scatter(image: np.ndarray, noise: Layer, kind: str) -> None:
    """Refuse a `kind` that no setting gave, if the image `[y, x]` (NaN where unused) belies it.

    A map of σ is often saved under the header of the weights that it was made from, and a map of
    weights with no header at all.
    """
    if kind == "sigma" and _stated_kinds(noise):
        return
    low, high = POSSIBLE_SCATTER
    near = {other: _scatter(image, as_sigma(noise.values, other), 1) for other in NOISE_KINDS}
    # Resampling hides noise from neighbouring pixels, and the sky's own light adds to far ones.
    far = _scatter(image, as_sigma(noise.values, kind), 8)
    if not (near[kind] > high or (near[kind] < low and far < low)):
        return
    low, high = USUAL_SCATTER
    likely = [other for other in NOISE_KINDS if low <= near[other] <= high]
    # A mock without noise fits no kind, and its map of σ stands.
    if likely or kind != "sigma":
        rather = "".join(f", and {near[k]:.2g} times if as {_FORMULAE[k]}" for k in likely)
        raise InputError(
            f"{noise.origin}: the image's scatter is {near[kind]:.2g} times the noise if this is "
            f"read as {_FORMULAE[kind]}{rather}. {_SET_KIND}, or rescale the map."
        )


def _scatter(image: np.ndarray, sigma: np.ndarray, lag: int) -> float:
    """A robust r.m.s. in units of σ, between pixels `lag` apart; NaN if there are too few."""
    # The second difference along rows removes smooth light, and has a variance of 6σ².
    steps = image[:, : -2 * lag] - 2 * image[:, lag:-lag] + image[:, 2 * lag :]
    ratios = abs(steps) / (np.sqrt(6) * sigma[:, lag:-lag])
    ratios = ratios[np.isfinite(ratios)]
    return 1.4826 * float(np.median(ratios)) if len(ratios) >= 100 else np.nan


def _stated_kinds(noise: Layer) -> dict[str, str]:
    """The kind, by each keyword that states one."""
    # The image's own unit says nothing, since every kind of map inherits it with the header.
    by_power: dict[float | None, str] = {2: "variance", -2: "weight"}
    stated = {
        "EXTNAME": role_of(noise.text("EXTNAME")),
        "UTYPE": _ASTROPY_TYPES.get(noise.text("UTYPE")),
        "BUNIT": by_power.get(power_of_brightness(noise.text("BUNIT"))),
    }
    return {f"its {key} {noise.text(key)}": k for key, k in stated.items() if k in NOISE_KINDS}


def _doubt(noise: Layer, claims: dict[str, str]) -> str | None:
    """Why the header's word, or its silence, is not enough."""
    name, cards = noise.text("EXTNAME").upper(), noise.shared | noise.header
    if name.startswith("VAR_") and name != "VAR_MAP":
        return f"{name} is only one part of the variance"
    drizzled = cards.keys() & {"NDRIZIM", "NDRIZ", "RESWHT"} or cards.get("TELESCOP") == "JWST"
    if drizzled and name.endswith("WHT"):
        return "a drizzled WHT is often an exposure time or a relative weight, not 1/σ²"
    stem = re.split(r"\.fit", noise.file.name.rpartition(":")[2], flags=re.IGNORECASE)[0]
    role, words = role_of(stem), set(map(role_of, re.split(r"[\W_]+", stem)))
    if not claims and role in ("variance", "weight") and "sigma" not in words:
        return f"the file is named like {DESCRIBED[role]}, but its header does not say so"
    return None
