"""Failures that a user can mend. Each message names the cause and the fix."""

from collections.abc import Mapping

MOST_REASONS = 6


class RingfisherError(Exception):
    """Shown as one message, without a traceback."""


class InputError(RingfisherError):
    """A setting or an input file cannot be used."""


class StorageError(RingfisherError):
    """A result cannot be written, or is missing, damaged or not the one expected."""


class ConvergenceError(RingfisherError):
    """An iterative solve stopped short of its tolerance."""


def no_redshifts(wanted: str, whose: str) -> InputError:
    return InputError(
        f"{wanted} needs the redshifts of a lens and its source, and {whose}. An observed lens "
        "takes no default: give z_lens and z_source in its row, or `redshifts` in its entry."
    )


def no_lens_left(reasons: Mapping[str, str]) -> InputError:
    """For a run in which each lens has failed, for its entry of `reasons`."""
    listed = [f"{name}: {reason.rstrip('.')}." for name, reason in reasons.items()]
    more = f" And {len(listed) - MOST_REASONS} more." * (len(listed) > MOST_REASONS)
    return InputError(f"No lens could be fitted. {' '.join(listed[:MOST_REASONS])}{more}")


def why_unfittable(error: Exception) -> str:
    """Empty unless the lens's own data are to blame: want of memory or disk is worth a retry."""
    import torch

    text = " ".join(str(error).split())
    if isinstance(error, RingfisherError):
        return "" if isinstance(error, StorageError) else text
    # NumPy and SciPy raise a ValueError for a singular matrix, and for a NaN.
    if isinstance(error, torch.linalg.LinAlgError | ArithmeticError | ValueError):
        return (
            f"The fit broke down ({type(error).__name__}: {text[:300].rstrip('.')}). "
            "Check the noise map, the mask and the PSF."
        )
    return ""
