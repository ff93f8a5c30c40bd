"""What one round of a fit hands to the next."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ringfisher.analysis.fit import extent
from ringfisher.analysis.fit.foreground import with_core_error
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.lens_light import Light
from ringfisher.analysis.fit.mesh import SplineSource
from ringfisher.model.lens.macro import MacroModel


class Shape(NamedTuple):
    nu: float = 0.5
    cores: float = 1.0
    floor: float = 0.02


FIRST_SHAPE = Shape()


@dataclass(frozen=True)
class Model:
    """What is known of the lens at some point of the fit. Images are [y, x]."""

    frame: Frame
    macro: MacroModel
    light: Light
    source: SplineSource
    arcs: np.ndarray  # the lensed source, through the PSF
    foreground: np.ndarray  # the light, with the part of its freedom that was taken
    shape: Shape = FIRST_SHAPE  # of the source's prior
    # A draw of this model's own error. With it, the residuals hold the noise that was fitted too.
    error: np.ndarray | float = 0.0

    @property
    def weights(self) -> np.ndarray:
        """Of the modelled arcs, where they are masked too."""
        return extent.arc_weights(self.unmasked.significance(self.arcs))

    @property
    def unmasked(self) -> Frame:
        """With the usual noise in the pixels that are masked."""
        frame = with_core_error(self.frame, self.light)
        sigma = np.where(frame.usable, frame.sigma, np.median(frame.sigma[frame.usable]))
        return replace(frame, sigma=sigma, usable=np.ones_like(frame.usable))

    @property
    def residual(self) -> np.ndarray:
        return self.frame.image - self.foreground - self.arcs
