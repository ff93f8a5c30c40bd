"""Units of brightness, as the keyword BUNIT spells them."""

import re
import warnings
from typing import Any

# astropy knows these in one spelling only.
_SPELLINGS = {
    r"electrons?|e-(?!\d)|e(?![-+])": "electron",
    r"adus?|dn": "adu",
    r"counts?|cts?": "ct",
    r"cps": "ct/s",
    r"s|secs?|seconds?": "s",
    r"nanomagg(y|ies)|nmgy": "nmgy",
    r"jy": "Jy",
    r"sr": "sr",
}


def power_of_brightness(text: str) -> float | None:
    """1 for MJy/sr, 2 for its square, −2 for 1/nanomaggy², 0 for a time; None if unknown."""
    if (unit := _parse(text)) is None:
        return None
    fluxes = tuple(map(_parse, ("Jy", "erg", "W", "electron", "adu", "ct", "nmgy")))
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base.is_equivalent(fluxes):
            return float(power)
    return 0.0 if unit.is_equivalent("s") else None


def contradict(text: str, brightness: str) -> bool:
    """Whether both units are known, and `text` is no power of `brightness`."""
    power = power_of_brightness(text)
    if power is None or power_of_brightness(brightness) != 1:
        return False
    # A count is an electron to some, and an ADU to others.
    return not power or all(
        _parse(text, count) != _parse(brightness, count) ** power for count in ("electron", "adu")
    )


def _parse(text: str, count: str = "ct") -> Any:
    if not text:
        return None
    from astropy import units

    text = re.sub(r"\s*/\s*pix(el)?\b", "", text, flags=re.IGNORECASE)
    for form, word in _SPELLINGS.items():
        word = word.replace("ct", count) if word.startswith("ct") else word
        text = re.sub(rf"(?<![a-z\d])({form})(?![a-z])", word, text, flags=re.IGNORECASE)
    # astropy does not raise a bracket to a power.
    bracket = re.fullmatch(r"(1\s*/\s*)?\((.*)\)\s*(?:\^|\*\*)?\(?(-?2)\)?", text)
    try:
        with warnings.catch_warnings(), units.add_enabled_units(units.photometric):
            warnings.simplefilter("ignore")
            if bracket:
                return units.Unit(bracket[2]) ** (int(bracket[3]) * (-1 if bracket[1] else 1))
            unit = units.Unit(text)
    except (ValueError, TypeError, ArithmeticError):
        return None
    return unit if isinstance(unit, units.UnitBase) else None
