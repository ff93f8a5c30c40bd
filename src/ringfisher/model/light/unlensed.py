"""How an image changes if the PSF is not quite the one that was given."""

import itertools
import math

import numpy as np
from scipy.ndimage import gaussian_filter

from ringfisher.model.data.frame import Frame

# Standard deviations of the PSF's error: of its second moments, as a share of its core's; of its
# third; and of the light in its wings.
PSF_MOMENTS, PSF_SKEW, PSF_WINGS = 0.2, 0.05, 0.03


def psf_errors(frame: Frame, image: np.ndarray) -> np.ndarray:
    """[n, y, x] how an `image` changes if the PSF's width, shape or wings are one σ off."""
    width = frame.psf_width

    def derivatives(order: int) -> list[np.ndarray]:
        found = []
        for axes in itertools.combinations_with_replacement((0, 1), order):
            slope = image
            for axis in set(axes):
                slope = _differenced(slope, axis, axes.count(axis))
            found.append(slope * width**order / math.prod(map(math.factorial, np.bincount(axes))))
        return found

    wings = [gaussian_filter(image, n * width, mode="nearest") - image for n in (1.5, 4)]
    groups = (PSF_MOMENTS, derivatives(2)), (PSF_SKEW, derivatives(3)), (PSF_WINGS, wings)
    # Errors of phase blur a dirty image too, but they give it no wings.
    kept = groups[:2] if frame.interferometer else groups
    return np.concatenate([size * np.array(columns) for size, columns in kept])


def _differenced(image: np.ndarray, axis: int, order: int) -> np.ndarray:
    """The central difference of the narrowest stencil."""
    if order >= 2:
        padding = [(int(each == axis),) * 2 for each in (0, 1)]
        image = np.pad(np.diff(image, 2, axis), padding, "edge")
    return np.asarray(np.gradient(image, axis=axis)) if order % 2 else image
