"""What an HDU's name says that it holds."""

import re
from collections.abc import Sequence

NOISE_KINDS = ("sigma", "variance", "weight")

# The first match counts. A name may begin with a band, as in VIS_RMS.
_NAMES = {
    "weight": r"(.*_)?(WHT|WGT|WEIGHTS?|IVAR|IVM|INV(ERSE)?_?VAR(IANCE)?)",
    "variance": r"(.*_)?VAR(IANCE)?|VAR_(POISSON|RNOISE|FLAT)|STAT",
    "sigma": r"(.*_)?(ERR|ERRORS?|RMS|SIGMA|STD|STDDEV)",
    "noise": r"NOISE|UNCERT(AINTY)?",
    "mask": r"(.*_)?(DQ|MASK|FLAGS?|FLG|BPM)",
    "coverage": r"EXP|EXPTIME|COVERAGE|CTX|CON",
    "psf": r"(.*_)?(PSF|KERNEL)|(OVER|DET_)(SAMP|DIST)",
    "image": r"(.*_)?(SCI|SCIENCE|IMAGE|DATA|FLUX|BGSUB)",
}
# For each use of an HDU, the roles that are meant for it, the best first.
MEANT_FOR = {
    "image": ("image",),
    "noise": ("sigma", "noise", "variance", "weight"),
    "psf": ("psf",),
    "mask": ("mask",),
    "coverage": ("coverage", "weight"),
}
DESCRIBED = {
    "weight": "a weight map",
    "variance": "a variance map",
    "sigma": "a map of σ",
    "noise": "a noise map",
    "mask": "a mask",
    "coverage": "an exposure map",
    "psf": "a PSF",
    "image": "an image of the sky",
}


def role_of(name: str) -> str | None:
    """A key of `DESCRIBED`, or None for a name that says nothing."""
    name = re.sub(r"[ .-]", "_", name.upper()).removesuffix("MAP").rstrip("_")
    return next((role for role, form in _NAMES.items() if re.fullmatch(form, name)), None)


def companion(image: str, names: Sequence[str], use: str) -> str | None:
    """Which of a file's `names` is meant for this use, in the band of its HDU `image`."""
    own = [name for name in names if name != image and band_of(name) == band_of(image)]
    return next((name for role in MEANT_FOR[use] for name in own if role_of(name) == role), None)


def band_of(name: str) -> str:
    """VIS for VIS_RMS; nothing for ERR, or for NOISE_MAP."""
    return name.upper().removesuffix("MAP").rstrip("_").rpartition("_")[0]


def may_serve(name: str, use: str, alone: bool) -> bool:
    """Whether an HDU of this name, which may be `alone` in its file, can be put to this use."""
    role = role_of(name)
    if role == "image":
        # Maps are often saved with the image's header, and a star's image is a PSF.
        return alone or use != "noise"
    # Any map is a mask by where it is zero.
    return role is None or role in MEANT_FOR[use] or use == "mask"
