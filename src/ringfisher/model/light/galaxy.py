"""The light of the lens galaxy and its neighbours, as a sum of Gaussians, and a constant sky.

The galaxy's Gaussians form families, each with its own centre and ellipticity, so that a disc can
lie across a bulge. Arrays are [y, x] on the detector's pixels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ringfisher.model.data.frame import Frame
from ringfisher.model.light.gaussians import MODEL_ERROR, NARROWEST, fit_families, isophote_changes
from ringfisher.model.light.neighbour import Neighbour
from ringfisher.model.light.unlensed import Unlensed

FAMILIES, WIDTHS = 3, 7
# What real isophotes do that Gaussians cannot: for each order m, the usual amplitude of cos mφ as
# a share of the light. Each varies with radius, in steps of `RADIAL_STEP` in ln r.
HARMONICS = {0: 0.1, 1: 0.015, 2: 0.03, 3: 0.007, 4: 0.015, 6: 0.005}
RADIAL_STEP = 0.45
# The same for its `Structure`, of unit r.m.s. Discs, bars, rings and arms are mostly even.
FINE_HARMONICS = {0: 0.5, 1: 0.3, 2: 0.5, 3: 0.2, 4: 0.3, 5: 0.15, 6: 0.2, 8: 0.15}
FINE_STEP = 0.25
# The share by which the PSF's effect on a galaxy's core is taken to be unknown.
CORE_ERROR = 0.05


@dataclass(frozen=True)
class Galaxy(Unlensed):
    """It has no families if the galaxy has been taken from the image already."""

    shape: np.ndarray  # [family, 4]
    families: np.ndarray  # [family, y, x] through the PSF
    sky: float
    neighbours: list[Neighbour] = field(default_factory=list)  # the user's satellites come first

    @cached_property
    def own(self) -> np.ndarray:
        return self.families.sum(0)

    @cached_property
    def light(self) -> np.ndarray:
        """With its neighbours'."""
        return sum((each.light for each in self.neighbours), self.own)

    @property
    def model(self) -> np.ndarray:
        return self.light + self.sky

    @cached_property
    def core_error(self) -> np.ndarray:
        """Large only where the light is as sharp as the PSF, and on a bright neighbour."""
        sharp = abs(self.light - gaussian_filter(self.light, 1.5, mode="nearest"))
        return CORE_ERROR * gaussian_filter(sharp, 1) + MODEL_ERROR * (self.light - self.own)

    @property
    def centre(self) -> np.ndarray:
        """(x, y) of the galaxy's peak."""
        return self.mean_shape(self.own >= self.own.max())[:2]

    def shifted(self, x: float, y: float) -> "Galaxy":
        """For a frame that has moved by so many arcsec."""
        neighbours = [each.shifted(x, y) for each in self.neighbours]
        return replace(self, shape=self.shape + np.array([x, y, 0, 0]), neighbours=neighbours)

    def beside(self, more: list[Neighbour]) -> "Galaxy":
        return replace(self, neighbours=self.neighbours + more)

    def resampled(self, change: Callable[[np.ndarray], np.ndarray]) -> "Galaxy":
        """With that `change` of pixels made to each of its images."""
        families = np.reshape(list(map(change, self.families)), (-1, *change(self.own).shape))
        neighbours = [replace(each, light=change(each.light)) for each in self.neighbours]
        return replace(self, families=families, neighbours=neighbours)

    def shows(self, frame: Frame) -> bool:
        """Whether there is a peak, and not just a glow that stands in for faint arcs."""
        peak = (self.own - gaussian_filter(self.own, 3)).max()
        return bool(peak > 3 * np.median(frame.sigma[frame.usable]))

    def mean_shape(self, where: np.ndarray) -> np.ndarray:
        """[4] of the galaxy, with each family weighted by its light in the pixels `where`."""
        flux = self.families[:, where].sum(1).clip(min=0) + 1e-300
        return flux @ self.shape / flux.sum()

    def changes(self, frame: Frame, harmonics: dict[int, float], step: float) -> list[np.ndarray]:
        """Of its own isophotes."""
        if not len(self.shape):
            return []
        inner = frame.distance(centre := self.centre) < len(self.own) * frame.pixel_scale / 4
        shape = np.append(centre, self.mean_shape(inner)[2:])
        return isophote_changes(frame, self.own, shape, harmonics, step)

    def images(self, frame: Frame, highest_order: int = max(HARMONICS)) -> np.ndarray:
        """The usual changes of its isophotes, and those of its neighbours."""
        harmonics = {m: share for m, share in HARMONICS.items() if m <= highest_order}
        columns = self.changes(frame, harmonics, RADIAL_STEP)
        columns += [image for each in self.neighbours for image in each.images(frame)]
        # A simulated image often lacks the light from beyond its edge.
        columns += [self.own * frame.beyond] * bool(len(self.shape))
        return np.reshape(columns, (-1, *self.own.shape))


@dataclass(frozen=True)
class Structure(Unlensed):
    """A galaxy's disc, bar, arms and dust, and the PSF's pattern on it: a field times its light."""

    galaxy: Galaxy
    amplitude: float = 1.0  # r.m.s., as a share of the light

    def images(self, frame: Frame) -> np.ndarray:
        changes = self.galaxy.changes(frame, FINE_HARMONICS, FINE_STEP)
        return self.amplitude * np.reshape(changes, (-1, *frame.image.shape))


def first_shape(centre: np.ndarray) -> np.ndarray:
    """[family, 4] round, but for a little flattening that lets the families part ways."""
    return np.array(
        [[*centre, 0.05 * np.cos(2 * i), 0.05 * np.sin(2 * i)] for i in range(FAMILIES)]
    )


def fit_galaxy(
    frame: Frame,
    image: np.ndarray,
    start: np.ndarray,
    avoided: np.ndarray,
    neighbours: Sequence[Neighbour] = (),
) -> Galaxy:
    """Least squares on `image`, from the shape `start` and those of the `neighbours`."""
    count, scale = len(start), frame.pixel_scale
    if not count and not neighbours:
        sky = 0 if frame.interferometer else np.median(image[frame.usable])
        return Galaxy(start, np.zeros((0, *image.shape)), float(sky))
    shapes = np.array([*start, *(each.shape for each in neighbours)])
    anchors = shapes[:, :2].copy()
    if count:  # the families keep to their common centre, or one could walk onto an arc
        anchors[:count] = np.median(anchors[:count], axis=0)
    ladder = np.geomspace(NARROWEST * scale, 0.5 * max(image.shape) * scale, count * WIDTHS)
    widths = [*(ladder[i::count] for i in range(count)), *(n.widths(frame) for n in neighbours)]
    shapes, light, sky = fit_families(frame, image, shapes, anchors, widths, avoided)
    found = zip(neighbours, shapes[count:], light[count:], strict=True)
    fitted = [replace(each, shape=shape, light=own) for each, shape, own in found]
    return Galaxy(shapes[:count], light[:count], sky, fitted)
