"""Failures that a user can mend. Each message names the cause and the fix."""


class RingfisherError(Exception):
    """Shown as one message, without a traceback."""


class InputError(RingfisherError):
    """A setting or an input file cannot be used."""


class StorageError(RingfisherError):
    """A result cannot be written, or is missing, damaged or not the one expected."""


class ConvergenceError(RingfisherError):
    """An iterative solve stopped short of its tolerance."""
