"""Light that no lens moves. Each part is a few images, whose amplitudes have the prior N(0, 1)."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ringfisher.model.data.frame import Frame

# Standard deviations of the PSF's error: of its second moments, as a share of its core's; of its
# third; and of the light in its wings.
PSF_MOMENTS, PSF_SKEW, PSF_WINGS = 0.2, 0.05, 0.03
# In PSF widths, the Gaussian σ of a blob.
BLOB_WIDTHS = (0.5, 2.0)
# In arcsec, the same for the outskirts of galaxies.
WING_WIDTHS = (0.4, 1.0)
# Across a frame. They are then half an Einstein radius apart, and too coarse to draw an arc.
GLOW_KNOTS = 11


@dataclass(frozen=True)
class Unlensed(ABC):
    @abstractmethod
    def images(self, frame: Frame) -> np.ndarray:
        """[n, y, x] as the `frame` shows them."""


@dataclass(frozen=True)
class Sky(Unlensed):
    """Its level and its tilt, which an interferometer does not see."""

    def images(self, frame: Frame) -> np.ndarray:
        noise, tilt = np.median(frame.sigma[frame.usable]), frame.theta / frame.half_width
        images = [np.full(frame.image.shape, 3 * noise), *(0.2 * noise * tilt.transpose(2, 0, 1))]
        return np.array(images)[: 0 if frame.interferometer else None]


@dataclass(frozen=True)
class Blob(Unlensed):
    """Light, or dust, at one place."""

    place: np.ndarray  # (x, y) arcsec
    peak: float = 1.0

    def images(self, frame: Frame) -> np.ndarray:
        images = frame.blur(self._skies(frame))
        return self.peak * images / _peaks(images)[:, None, None]

    def fluxes(self, frame: Frame) -> np.ndarray:
        """[n] of its `images`, on the sky: a dirty beam's sidelobes would sum to anything."""
        skies = self._skies(frame)
        return np.asarray(self.peak * skies.sum((1, 2)) / _peaks(frame.blur(skies)))

    def _skies(self, frame: Frame) -> np.ndarray:
        widths = frame.distance(self.place) / frame.resolution
        return np.array([np.exp(-0.5 * (widths / w) ** 2) for w in BLOB_WIDTHS])


@dataclass(frozen=True)
class Wings(Unlensed):
    """Of the galaxies that a mask hides, or that lie beyond the image: they spill over its edge."""

    hidden: np.ndarray  # [y, x]
    amplitude: float = 1.0  # in units of the sky's σ

    def images(self, frame: Frame) -> np.ndarray:
        """Gaussians that are centred a little inside the mask, about their own width apart."""
        depth = distance_transform_edt(self.hidden) * frame.pixel_scale * (not self.hidden.all())
        noise, images = np.median(frame.sigma[frame.usable]), []
        for width in WING_WIDTHS:
            left = (depth > WING_WIDTHS[0] / 2) & (depth < width)
            while left.any():
                distance = frame.distance(frame.theta[left][depth[left].argmax()])
                images.append(self.amplitude * noise * np.exp(-0.5 * (distance / width) ** 2))
                left &= distance > 1.3 * width
        return np.reshape(images, (-1, *frame.image.shape))


@dataclass(frozen=True)
class Glow(Unlensed):
    """Diffuse light all over the frame, as of a group, or of an unevenly subtracted sky."""

    amplitude: float = 1.0  # r.m.s., in units of the sky's σ

    def images(self, frame: Frame) -> np.ndarray:
        """Gaussians on a square lattice, whose spacing is √π times their width."""
        knots, noise = np.linspace(-1, 1, GLOW_KNOTS), np.median(frame.sigma[frame.usable])
        gaps = (
            (np.linspace(-1, 1, n) - knots[:, None]) / np.diff(knots)[0] for n in frame.image.shape
        )
        y, x = (np.exp(-np.pi / 2 * gap**2) for gap in gaps)
        images = self.amplitude * noise * y[:, None, :, None] * x[:, None]
        return np.reshape(images, (-1, *frame.image.shape))


@dataclass(frozen=True)
class Misalignment(Unlensed):
    """How a band's arcs change if its frame lies one σ further along x, or along y."""

    changes: np.ndarray  # [2, y, x]

    def images(self, frame: Frame) -> np.ndarray:
        return self.changes


@dataclass(frozen=True)
class PsfError(Unlensed):
    """How an `image` changes if the PSF's width, shape or wings are one σ off."""

    image: np.ndarray

    def images(self, frame: Frame) -> np.ndarray:
        image, width = self.image, frame.psf.width

        def derivative(axes: tuple[int, ...]) -> np.ndarray:
            slope = image
            for axis in set(axes):
                slope = _differenced(slope, axis, axes.count(axis))
            return slope * width ** len(axes) / math.prod(map(math.factorial, np.bincount(axes)))

        moments = [
            size * derivative(axes)
            for order, size in ((2, PSF_MOMENTS), (3, PSF_SKEW))
            for axes in itertools.combinations_with_replacement((0, 1), order)
        ]
        # Errors of phase blur a dirty image too, but they give it no wings.
        spreads = () if frame.interferometer else (1.5, 4)
        wings = [gaussian_filter(image, n * width, mode="nearest") - image for n in spreads]
        return np.array([*moments, *(PSF_WINGS * each for each in wings)])


def _peaks(images: np.ndarray) -> np.ndarray:
    return np.asarray(images.max(axis=(1, 2)).clip(min=1e-300))


def _differenced(image: np.ndarray, axis: int, order: int) -> np.ndarray:
    """The central difference of the narrowest stencil."""
    if order >= 2:
        padding = [(int(each == axis),) * 2 for each in (0, 1)]
        image = np.pad(np.diff(image, 2, axis), padding, "edge")
    return np.asarray(np.gradient(image, axis=axis)) if order % 2 else image
