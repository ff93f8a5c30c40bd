"""The light of a galaxy or a star beside the lens: one family of Gaussians."""

from dataclasses import dataclass, field, replace

import numpy as np

from ringfisher.model.data.frame import Frame
from ringfisher.model.light.gaussians import NARROWEST, fit_families, isophote_changes
from ringfisher.model.light.unlensed import Unlensed

WIDTHS = 6
# As the lens galaxy's, but looser, since one family draws a galaxy less well than three.
HARMONICS, RADIAL_STEP = {0: 0.1, 1: 0.05, 2: 0.05}, 0.7
# In arcsec, the size of one that is known only by its place.
USUAL_SIZE = 0.4
# How it came into the model: by the evidence, or under one of the user's two keys.
FOUND, NEIGHBOURS, SATELLITES = "found", "neighbours", "satellites"


@dataclass(frozen=True, eq=False)
class Neighbour(Unlensed):
    shape: np.ndarray  # [4]
    size: float = USUAL_SIZE  # arcsec, the σ of its widest Gaussian
    # [y, x] through the PSF, once it is fitted.
    light: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))
    origin: str = FOUND  # those that the user names stay, whatever the evidence

    @classmethod
    def given(cls, x: float, y: float, origin: str, size: float = 0.0) -> "Neighbour":
        return cls(np.array([x, y, 0.0, 0.0]), max(size, USUAL_SIZE), origin=origin)

    @property
    def place(self) -> np.ndarray:
        return self.shape[:2]

    @property
    def flux(self) -> float:
        """Within the frame, in the image's unit."""
        return float(self.light.sum())

    def widths(self, frame: Frame) -> np.ndarray:
        scale = frame.pixel_scale
        return np.geomspace(NARROWEST * scale, max(self.size, 3 * scale), WIDTHS)

    def shifted(self, x: float, y: float) -> "Neighbour":
        return replace(self, shape=self.shape + np.array([x, y, 0, 0]))

    def fitted(self, frame: Frame, image: np.ndarray, avoided: np.ndarray) -> "Neighbour":
        """To `image`, alone."""
        start = self.shape[None]
        shape, light, _ = fit_families(
            frame, image, start, start[:, :2], [self.widths(frame)], avoided
        )
        return replace(self, shape=shape[0], light=light[0])

    def images(self, frame: Frame) -> np.ndarray:
        """Changes of its flux, its place and its isophotes.

        The first is the whole of its light, so that a source with a better claim can take it.
        """
        light, moves = self.light, [0.3 * slope for slope in np.gradient(self.light)]
        changes = isophote_changes(frame, light, self.shape, HARMONICS, RADIAL_STEP, 2 * self.size)
        return np.array([light, *moves, *changes])
