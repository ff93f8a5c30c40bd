"""What this machine has room for."""

import os

# The estimates are upper bounds, by up to this factor.
SLACK = 3


def memory_gb() -> float:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9


def too_large(what: str, gigabytes: float) -> str:
    return (
        f"{what} would take about {gigabytes:,.0f} GB of memory, and this machine has "
        f"{memory_gb():,.0f}. Use fewer pixels in the annulus, a coarser source or a smaller "
        "subhalo map, or a larger machine. A PSF, or any prior but fgl and tikhonov, takes memory "
        "as the square of the pixels."
    )
