"""A source's light on the pixels of a frame."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.mass.lens import Lens


@dataclass(frozen=True)
class Arcs:
    source: SplineSource
    image: np.ndarray  # [y, x] through the PSF
    restored: np.ndarray  # the same without any sidelobes

    @classmethod
    def in_cells(cls, frame: Frame, source: SplineSource, cells: Cells, sky: Tensor) -> "Arcs":
        """For the brightness `sky` [cell]."""
        layers = cells.layers(sky)
        return cls(source, frame.seen(layers), frame.restored(layers))

    @classmethod
    def drawn(cls, frame: Frame, lens: Lens, source: SplineSource, rays: int) -> "Arcs":
        """In every pixel, as finely as the PSF is known, with so many `rays` along a cell."""
        cells = Cells.of(frame, np.ones_like(frame.usable), rays, source.values.device, sharp=True)
        return cls.in_cells(frame, source, cells, source.at(lens.trace(cells.rays)))
