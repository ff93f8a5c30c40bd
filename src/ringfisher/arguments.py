"""What a program hands to the library: converted if its meaning is clear, and else refused."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.config import load_config
from ringfisher.io.settings.config import Config


def wrong_type(name: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{name} is of type {type(value).__name__}. Give {wanted}.")


def as_config(config: Any) -> Config:
    if isinstance(config, Mapping) and all(isinstance(key, str) for key in config):
        return load_config(**config)
    if config is None or isinstance(config, str | os.PathLike):
        return load_config(None if config is None else Path(config))
    if not isinstance(config, Config):
        raise wrong_type("config", config, "what load_config returns, a YAML file or a dict")
    return config


def as_array(name: str, value: Any) -> np.ndarray:
    """float64, from an array, a tensor on any device or a list of them. Masked values are NaN."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().numpy()
    try:
        if isinstance(value, list | tuple) and not all(np.isscalar(item) for item in value):
            value = np.stack([as_array(name, item) for item in value])
        array: Any = np.ma.asarray(value)
    except ValueError:
        raise InputError(f"The parts of {name} differ in shape. Give them all one.") from None
    if array.dtype.kind not in "fiub":
        raise wrong_type(name, value, f"an array of real numbers, not of {array.dtype}")
    return np.array(array.astype(float).filled(np.nan), order="C")


def deflections(deflection: Callable[..., Any], x: Any, y: Any) -> np.ndarray:
    """α [..., 2] at the tensors x and y, from a function that is written for torch or for NumPy."""
    if not callable(deflection):
        raise wrong_type("deflection", deflection, "a function of x and y")
    # Copies, because the function may shift its arguments in place.
    try:
        parts = deflection(x.clone(), y.clone())
    except (TypeError, AttributeError, RuntimeError) as with_torch:
        try:
            parts = deflection(x.cpu().numpy().copy(), y.cpu().numpy().copy())
        except (TypeError, AttributeError, RuntimeError) as with_numpy:
            raise InputError(
                f"deflection fails with tensors ({with_torch}) and with NumPy arrays "
                f"({with_numpy}). Give a function of x and y for either."
            ) from with_numpy
    alpha = [as_array("deflection", part) for part in parts] if np.iterable(parts) else []
    shapes = {part.shape for part in alpha} - {(), tuple(x.shape)}
    if len(alpha) != 2 or shapes or not all(np.isfinite(part).all() for part in alpha):
        raise InputError(
            "deflection must return α_x and α_y, each finite and of the shape of x. Soften it if "
            "it is singular."
        )
    return np.stack([np.broadcast_to(part, x.shape) for part in alpha], axis=-1)
