"""What one round of a fit hands to the next."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ringfisher.fit import extent
from ringfisher.fit.start.foreground import with_core_error
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Light
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.mass.macro import MacroModel


class Shape(NamedTuple):
    nu: float = 0.5
    cores: float = 1.0
    floor: float = 0.02


FIRST_SHAPE = Shape()


@dataclass(frozen=True)
class Model:
    """What is known of one band at some point of the fit. Images are [y, x]."""

    frame: Frame
    macro: MacroModel
    light: Light
    source: SplineSource
    arcs: np.ndarray  # the lensed source, through the PSF
    restored: np.ndarray  # the same without any sidelobes
    foreground: np.ndarray  # the light, with the part of its freedom that was taken
    shape: Shape = FIRST_SHAPE  # of the source's prior
    # A draw of this model's own error. With it, the residuals hold the noise that was fitted too.
    error: np.ndarray | float = 0.0
    # In σ, the leading band's arcs, which this band may be too faint to show; None in that band.
    guide: np.ndarray | None = None
    offset: tuple[float, float] = (0.0, 0.0)  # arcsec, by which the frame has yet to be moved

    @property
    def weights(self) -> np.ndarray:
        """Of the modelled arcs, where they are masked too."""
        own = self.unmasked.significance(self.restored)
        return extent.arc_weights(own if self.guide is None else np.maximum(own, self.guide))

    @property
    def unmasked(self) -> Frame:
        """With the usual noise in the pixels that are masked."""
        frame = with_core_error(self.frame, self.light)
        sigma = np.where(frame.usable, frame.sigma, np.median(frame.sigma[frame.usable]))
        return replace(frame, sigma=sigma, usable=np.ones_like(frame.usable))

    @property
    def residual(self) -> np.ndarray:
        return self.frame.image - self.foreground - self.arcs

    def aligned(self) -> "Model":
        """With its frame moved by `offset`, under the same sky."""
        frame, light = self.frame.shifted(*self.offset), self.light.shifted(*self.offset)
        return replace(self, frame=frame, light=light, offset=(0.0, 0.0))

    def shifted(self, x: float, y: float) -> "Model":
        """With the sky and the frame both moved by so many arcsec."""
        macro, source = self.macro.shifted(x, y), self.source.shifted(x, y)
        return replace(self, macro=macro, source=source, offset=(x, y)).aligned()


def leader(models: list[Model]) -> Model:
    """The band in which the lens was found. Its arcs set the annulus."""
    return next(model for model in models if model.guide is None)


def lensed(frame: Frame, macro: MacroModel, source: SplineSource, rays: int) -> np.ndarray:
    """[y, x] the sky, with so many `rays` along a pixel's side."""
    sky = Cells.everywhere(frame, rays, macro.fiducial.device)
    return sky.image(source.at(sky.traced(macro)))
