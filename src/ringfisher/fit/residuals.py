"""How well one band is fitted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import ConvexHull

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fit.band import Band
from ringfisher.fit.extent import DETECTION
from ringfisher.model import accuracy
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import whitened_variance
from ringfisher.model.data.whitened import Visibilities
from ringfisher.model.mass.lens import Lens


@dataclass(frozen=True)
class Residuals:
    """Maps are [y, x]."""

    band: Band
    likelihood: Likelihood
    radii: tuple[float, float]
    parameters: float  # the effective number, all counted against the annulus

    @cached_property
    def whitened(self) -> np.ndarray:
        """NaN where they were not fitted."""
        return self.likelihood.data.shown(self.band.residual)

    @cached_property
    def in_annulus(self) -> np.ndarray:
        r = self.band.frame.distance()
        return np.asarray(np.isfinite(self.whitened) & (r >= self.radii[0]) & (r <= self.radii[1]))

    def reduced_chi2(self, where: np.ndarray | None = None) -> tuple[float, float]:
        """And its standard deviation. By default it is that of the annulus.

        Visibilities have no annulus, so theirs is of all the fringes that the frame can show.
        """
        data, frame = self.likelihood.data, self.band.frame
        if not isinstance(data, Visibilities):
            if where is None:
                values = self.whitened[self.in_annulus]
                freedom = max(len(values) - self.parameters, len(values) / 2, 1)
            else:  # a draw of the model's error gives back the noise that was fitted just there
                values = data.shown(self.band.residual + self.band.error)[where]
                freedom = max(len(values), 1)
            chi2 = (values**2).sum() / whitened_variance(frame.correlation)
        elif where is None:
            chi2 = float(data.whitened(self.band.residual[None]).square().sum())
            freedom = max(data.freedom - self.parameters, data.freedom / 2, 1)
        else:  # neighbours in a dirty image are as alike as its beam says
            lags, beam = math.ceil(self.radii[1] / frame.pixel_scale), frame.psf.on_pixels
            y, x = (slice(max(n // 2 - lags, 0), n // 2 + lags + 1) for n in beam.shape)
            freedom = max(where.sum() / ((beam[y, x] / beam.max()) ** 2).sum(), 1)
            chi2 = freedom * (self.whitened[where] ** 2).sum() / max(where.sum(), 1)
        return float(chi2 / freedom), math.sqrt(2 / freedom)

    @cached_property
    def signal(self) -> np.ndarray:
        """The arcs' squared S/N, where they are masked too."""
        band, whole = self.band, self.band.unmasked
        return (band.weights() > 0) * (band.restored / whole.sigma) ** 2 / whole.sum_variance

    @property
    def masked_signal(self) -> float:
        return float(self.signal[~self.likelihood.frame.usable].sum())

    @property
    def doubled_signal(self) -> float:
        return float(self.signal[doubled(self.band.frame, self.band.lens)].sum())

    @property
    def negative_share(self) -> float:
        """Of the arcs' squared S/N, where they are significant: the part that is negative."""
        seen = self.band.unmasked.significance(self.band.restored)[self.likelihood.frame.usable]
        power = (abs(seen) > DETECTION) * seen**2
        return float(power[seen < 0].sum() / max(power.sum(), 1))

    @property
    def parity_signals(self) -> np.ndarray:
        """[2] that of the images of each parity, beyond what the unlensed light could be."""
        band, likelihood = self.band, self.likelihood
        inner = flipped(band.frame, band.lens)
        sides = np.array([inner, ~inner]) & likelihood.frame.usable & (self.signal > 0)
        if band.frame.interferometer:  # a part of a dirty image is no dirty image
            return np.asarray((sides * self.signal).sum((1, 2)))
        return (
            likelihood.solver.quadratic(likelihood.data.whitened(sides * band.arcs)).cpu().numpy()
        )


def flipped(frame: Frame, lens: Lens) -> np.ndarray:
    """[y, x] where its images have negative parity."""
    beta = _landings(frame, lens)
    area = np.linalg.det(beta[..., 1:3, :] - beta[..., :1, :]) * np.linalg.det(frame.axes)
    return np.asarray(area < 0)


def doubled(frame: Frame, lens: Lens) -> np.ndarray:
    """[y, x] where it shows a part of the source that has a flipped image, clear of its core."""
    beta = _landings(frame, lens)
    clear = flipped(frame, lens) & (frame.distance(lens.centre) > accuracy.CORE * frame.resolution)
    if not clear.any():
        return clear
    middles, inside = beta.mean(2), np.ones_like(clear)
    for *normal, offset in ConvexHull(beta[clear].reshape(-1, 2), qhull_options="QJ").equations:
        inside &= middles @ normal + offset <= 0
    return inside


def _landings(frame: Frame, lens: Lens) -> np.ndarray:
    """β [y, x, ray, 2]."""
    beta = lens.trace(Cells.pixels(frame, torch.device("cpu")).rays).numpy()
    return beta.reshape(*frame.usable.shape, -1, 2)
