"""The significance of one halo at every place and scale radius, from one fit.

For a small deflection α, ln Z changes by score − I/2, with score = −Σ_rays f · α and I = xᵀΓx.
With the fit's scatter c, z = score/√(cI), and the best amplitude is score/I.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from scipy.ndimage import maximum_filter
from torch import Tensor

from ringfisher.analysis.forecast.refined_map import refined_map
from ringfisher.analysis.forecast.subhalos import halo_columns
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.data.pixels import centres
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response

# In Einstein radii. Mass nearer the galaxy's centre cannot be told from the galaxy's own. Further
# out the source is seen only once, so that only its prior could tell a halo from its own shape.
INNERMOST, OUTERMOST = 0.3, 2.0
# The correlation at which two peaks count as one.
ALIKE = 0.8


class Peak(NamedTuple):
    x: float
    y: float
    scale_radius: float  # arcsec
    scale_convergence: float  # κ_s at its best, with its sign
    significance: float

    def deflection(self, theta: Tensor) -> Tensor:
        """α [..., 2] at θ [..., 2]."""
        values = theta.new_tensor([self])
        return Haloes(values[:, :2], values[:, 2], values[:, 3]).deflection(theta)


@dataclass(frozen=True)
class SignificanceMap:
    """For NFW haloes. Maps are [scale_radius, y, x], on the pixels of the fit."""

    significance: np.ndarray  # NaN where it is not searched
    error: np.ndarray  # of κ_s
    smooth_error: np.ndarray  # the same, without the fit's fields
    null_maxima: np.ndarray  # [draw] the highest z in the map of data without a halo
    scale_radius: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, fit: ObservedFit, radii: Sequence[float]) -> "SignificanceMap":
        theta, count, projector = fit.theta, len(radii), fit.for_many()
        shape, step = fit.framing.map_shape, fit.detector.pixel_scale
        haloes = Haloes.unit(theta.new_tensor(radii))
        nulls = fit.projector.sample(np.random.default_rng(0), accuracy.NULL_DRAWS)
        of_fields = projector.taken[:, fit.smooth_columns :]

        def evaluate(positions: np.ndarray) -> np.ndarray:
            parts = []
            for x in halo_columns(fit.response, haloes, theta.new_tensor(positions)):
                information = projector.quadratic(x).clamp(min=1e-300)[:, None]
                smooth = information + (x.T @ of_fields).square().sum(1, keepdim=True)
                draws = x.T @ nulls / information.sqrt()
                values = torch.cat([information.log(), smooth.log(), draws], dim=1)
                parts.append(values.unflatten(0, (-1, count)).mT.flatten(1))
            return torch.cat(parts).cpu().numpy()

        maps = refined_map(evaluate, shape, step, accuracy.SEARCH_MAP_ERROR, slice(count))
        maps = maps.reshape(*shape, -1, count).transpose(2, 3, 0, 1)
        y, x = (centres(n, step, theta.device).cpu().numpy() for n in shape)
        (error, smooth), searched = np.exp(-maps[:2] / 2), within_reach(fit.lens, x, y)
        z = np.where(searched, error * _scores(fit.score, haloes, x, y), np.nan)
        maxima, root = maps[2:, :, searched].max(axis=(1, 2)), fit.scatter**0.5
        return cls(z / root, error * root, smooth, maxima, np.array(radii), x, y)

    def without_fields(self, fit: ObservedFit) -> "SignificanceMap":
        """Of the same `fit`. Its `null_maxima` stay those with the fields."""
        haloes = Haloes.unit(fit.theta.new_tensor(self.scale_radius))
        z = self.smooth_error * _scores(fit.smooth.score, haloes, self.x, self.y)
        z[np.isnan(self.significance)] = np.nan
        return replace(self, significance=z, error=self.smooth_error)

    @property
    def area(self) -> float:
        """That is searched, in arcsec²."""
        return float(np.isfinite(self.significance[0]).sum() * (self.x[1] - self.x[0]) ** 2)

    def covers(self, place: np.ndarray) -> bool:
        """Whether (x, y) is searched."""
        dx, dy = abs(self.x - place[0]), abs(self.y - place[1])
        inside = max(dx.min(), dy.min()) < self.x[1] - self.x[0]
        return bool(inside and np.isfinite(self.significance[0, dy.argmin(), dx.argmin()]))

    def peaks(self, rank: np.ndarray) -> list[Peak]:
        """The local maxima over the sky of `rank` [scale_radius, y, x], the highest first."""
        rank = np.nan_to_num(rank, nan=-np.inf)
        best, scale = rank.max(0), rank.argmax(0)
        rows, columns = np.nonzero((best == maximum_filter(best, 5)) & np.isfinite(best))
        found = []
        for i in np.argsort(-best[rows, columns], kind="stable"):
            k, row, column = place = scale[rows[i], columns[i]], rows[i], columns[i]
            z = self.significance[place]
            values = self.x[column], self.y[row], self.scale_radius[k], z * self.error[place], z
            found.append(Peak(*map(float, values)))
        return found


def within_reach(lens: Lens, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[y, x] where a halo can be told from the galaxy and from the source."""
    distance = np.hypot(x - lens.centre[0], y[:, None] - lens.centre[1]) / lens.einstein_radius
    return np.asarray((distance > INNERMOST) & (distance < OUTERMOST))


def distinct(peaks: list[Peak], fit: ObservedFit) -> list[Peak]:
    """Less each that changes the image much as an earlier one does: a ridge has many peaks."""
    x = fit.response(torch.stack([peak.deflection(fit.theta) for peak in peaks], dim=-1))
    overlap = fit.projector.marginal_fisher(x).cpu().numpy()
    alike = overlap > ALIKE * np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    return [peak for i, peak in enumerate(peaks) if not alike[i, :i].any()]


def _scores(score: Response, haloes: Haloes, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[halo, y, x] of each kind at each place, as a convolution.

    With n × n rays to a cell, those of the first band's pixels lie on a lattice of 2n points to a
    pixel, so it is exact for those. The rest are shared among the four nearest points.
    """
    theta, field = score.theta, -score.sensitivity
    fine = 2 * math.isqrt(theta.shape[1])
    step, first = (x[1] - x[0]) / fine, np.array([x[0], y[0]])
    place = ((theta.flatten(0, 1).cpu().numpy() - first) / step)[:, ::-1]
    index = np.floor(place).astype(int)
    ends = fine * (np.array([len(y), len(x)]) - 1)
    farthest = np.maximum(index.max(0) + 1, ends - index.min(0))
    size = [fft.next_fast_len(int(2 * n + 1), True) for n in farthest]
    forces = np.zeros((2, *size))
    for force, values in zip(forces, field.flatten(0, 1).T.cpu().numpy(), strict=True):
        for corner in itertools.product((0, 1), repeat=2):
            share = (1 - abs(index + corner - place)).prod(1)
            np.add.at(force, tuple(((index + corner) % size).T), share * values)
    dy, dx = (step * fft.fftfreq(n, 1 / n) for n in size)
    distance, spectra, maps = np.hypot(dy[:, None], dx), fft.rfft2(forces), []
    # Interpolating the profile takes a tenth of the time that it would take at every point.
    knots = np.geomspace(1e-5, 1e3, 2**14)
    for table in haloes.mean_convergence(theta.new_tensor(knots)[:, None]).T.cpu().numpy():
        mean = np.interp(distance, knots, table)
        product = spectra[0] * fft.rfft2(mean * dx) + spectra[1] * fft.rfft2(mean * dy[:, None])
        maps.append(fft.irfft2(product, size)[: ends[0] + 1 : fine, : ends[1] + 1 : fine])
    return np.array(maps)
