"""What an HDU's name says that it holds."""

import re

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


def may_serve(name: str, use: str, alone: bool) -> bool:
    """Whether an HDU of this name, which may be `alone` in its file, can be put to this use."""
    role = role_of(name)
    if role == "image":
        # Maps are often saved with the image's header, and a star's image is a PSF.
        return alone or use != "noise"
    # Any map is a mask by where it is zero.
    return role is None or role in MEANT_FOR[use] or use == "mask"
