"""How well one band is fitted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringfisher.fit.model import Model
from ringfisher.fit.solved import Band
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.noise import whitened_variance
from ringfisher.model.data.whitened import DirtyReadout


@dataclass(frozen=True)
class Residuals:
    """Maps are [y, x]."""

    band: Band
    model: Model  # the band's, or the one that a file gave
    radii: tuple[float, float]
    parameters: float  # the effective number, all counted against the annulus

    @cached_property
    def whitened(self) -> np.ndarray:
        """NaN where they were not fitted."""
        return self.band.whitened(self.model)

    @cached_property
    def in_annulus(self) -> np.ndarray:
        r = self.band.fitted.distance()
        return np.asarray(np.isfinite(self.whitened) & (r >= self.radii[0]) & (r <= self.radii[1]))

    def reduced_chi2(self, where: np.ndarray | None = None) -> tuple[float, float]:
        """And its standard deviation. By default it is that of the annulus.

        Visibilities have no annulus, so theirs is of all the fringes that the frame can show.
        """
        readout, frame = self.band.light.readout, self.model.frame
        if not isinstance(readout, DirtyReadout):
            values = self.whitened[self.in_annulus if where is None else where]
            chi2, count = (values**2).sum() / whitened_variance(frame.correlation), len(values)
            freedom = max(count - self.parameters, count / 2, 1)
        elif where is None:
            chi2 = float(self.band.light.whitened(self.model.residual).square().sum())
            freedom = max(readout.freedom - self.parameters, readout.freedom / 2, 1)
        else:  # neighbours in a dirty image are as alike as its beam says
            reach = math.ceil(self.radii[1] / frame.pixel_scale)
            y, x = (slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in frame.psf.shape)
            freedom = max(where.sum() / ((frame.psf[y, x] / frame.psf.max()) ** 2).sum(), 1)
            chi2 = freedom * (self.whitened[where] ** 2).sum() / max(where.sum(), 1)
        return float(chi2 / freedom), math.sqrt(2 / freedom)

    @cached_property
    def signal(self) -> np.ndarray:
        """The arcs' squared S/N, where they are masked too."""
        model, whole = self.model, self.model.unmasked
        return (model.weights > 0) * (model.restored / whole.sigma) ** 2 / whole.sum_variance

    @property
    def masked_signal(self) -> float:
        return float(self.signal[~self.band.fitted.usable].sum())

    @property
    def counter_signal(self) -> float:
        """That of the images of negative parity."""
        frame, macro = self.model.frame, self.model.macro
        beta = Cells.everywhere(frame, 2, macro.fiducial.device).traced(macro).cpu().numpy()
        area = np.linalg.det(beta[:, 1:3] - beta[:, :1]) * np.linalg.det(frame.axes)
        flipped = area.reshape(frame.usable.shape) < 0
        return float(self.signal[flipped & self.band.fitted.usable].sum())
