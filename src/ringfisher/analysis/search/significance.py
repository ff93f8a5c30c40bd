"""The significance of one halo at every place and scale radius, from one fit.

For a small deflection α, ln Z changes by score − I/2, with score = −Σ_rays f · α and I = xᵀΓx.
So z = score/√I, and the best amplitude is score/I.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from scipy.ndimage import maximum_filter
from torch import Tensor

from ringfisher.analysis.forecast.refined_map import refined_map
from ringfisher.analysis.forecast.subhalos import HaloResponse
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.extra_light import pull_on_sky
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.refinement import score
from ringfisher.fit.solved import Round
from ringfisher.model.data.pixels import centres
from ringfisher.model.device import block_size
from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.response.linear import LinearResponse

# Of ln I, at which the map's lattice is refined.
TOLERANCE = 0.3
# Simulated data without a halo, whose maps tell how many independent places the map has.
NULL_DRAWS = 64
# In Einstein radii. Mass nearer the galaxy's centre cannot be told from the galaxy's own. Further
# out the source is seen only once, so that only its prior could tell a halo from its own shape.
INNERMOST, OUTERMOST = 0.3, 2.0
# The correlation at which two peaks count as one.
ALIKE = 0.8
BLOCK_POSITIONS = 256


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
    error: np.ndarray  # 1/√I, of κ_s
    null_maxima: np.ndarray  # [draw] the highest z in the map of data without a halo
    scale_radius: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(
        cls, last: Round, posterior: Posterior, shape: tuple[int, ...], radii: Sequence[float]
    ) -> "SignificanceMap":
        """`shape` is that of the map, which shares its middle with the frame."""
        fit, step = posterior.fit, last.pixel_scale
        theta, count = fit.rays, len(radii)
        scales, projector = theta.new_tensor(radii), posterior.projector()
        haloes = Haloes(theta.new_zeros(count, 2), scales, torch.ones_like(scales))
        response = HaloResponse(on_rays(theta, -posterior.slopes), haloes)
        nulls = null_scores(last, posterior, np.random.default_rng(0), NULL_DRAWS)

        def evaluate(positions: np.ndarray) -> np.ndarray:
            parts = []
            for block in theta.new_tensor(positions).split(
                block_size(BLOCK_POSITIONS, theta.device)
            ):
                x = response.columns(block).flatten(1)
                information = projector.quadratic(x).clamp(min=1e-300)[:, None]
                values = torch.cat([information.log(), x.T @ nulls / information.sqrt()], dim=1)
                parts.append(values.unflatten(0, (-1, count)).mT.flatten(1))
            return torch.cat(parts).cpu().numpy()

        maps = refined_map(evaluate, shape, step, TOLERANCE, slice(count))
        maps = maps.reshape(*shape, -1, count).transpose(2, 3, 0, 1)
        y, x = (centres(n, step, theta.device).cpu().numpy() for n in shape)
        macro, error = fit.macro, np.exp(-maps[0] / 2)
        distance = np.hypot(x - macro.value("x0"), y[:, None] - macro.value("y0"))
        distance /= macro.value("einstein_radius")
        searched = (distance > INNERMOST) & (distance < OUTERMOST)
        z = error * _scores(theta, score_field(posterior), x, y, radii)
        maxima = maps[1:, :, searched].max(axis=(1, 2))
        return cls(np.where(searched, z, np.nan), error, maxima, np.array(radii), x, y)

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


def distinct(peaks: list[Peak], posterior: Posterior) -> list[Peak]:
    """Less each that changes the image much as an earlier one does: a ridge has many peaks."""
    theta = posterior.fit.rays
    x = posterior.response(torch.stack([peak.deflection(theta) for peak in peaks], dim=-1))
    overlap = (x.T @ posterior.unabsorbed(x)).cpu().numpy()
    alike = overlap > ALIKE * np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    return [peak for i, peak in enumerate(peaks) if not alike[i, :i].any()]


def on_rays(theta: Tensor, sensitivity: Tensor) -> LinearResponse:
    """The response Σ_rays sensitivity · α of each cell, for θ and sensitivity [cell, ray, 2]."""
    return LinearResponse(theta[:, 0, 0], theta, sensitivity, theta[:, 0, :0])


def score_field(posterior: Posterior) -> Tensor:
    """f [cell, ray, 2] the derivative of ln Z by each ray's β, with the macro-model refitted."""
    own = score(posterior.fit, posterior.prior)
    # The mesh follows the source, so the affine columns have no score.
    scores = torch.nn.functional.pad(own, (0, len(posterior.root) - len(own)))
    taken = posterior.taken_by(scores[:, None])
    return posterior.fit.stacked(Evidence.force_on_rays) - posterior.slopes * taken[..., None]


def null_scores(last: Round, posterior: Posterior, rng: np.random.Generator, draws: int) -> Tensor:
    """[cell, draw] with the covariance Γ: what a refit leaves of data drawn from all the priors."""

    def normal(count: int) -> Tensor:
        return posterior.root.new_tensor(rng.standard_normal((count, draws)))

    def drawn(fit: Evidence) -> Tensor:
        root = torch.linalg.cholesky(fit.strength * fit.prior.precision)
        source = torch.linalg.solve_triangular(root.T, normal(len(root)), upper=True)
        return fit.mapping.matrices[0] @ source

    sky, parts = posterior.fit.stacked(drawn) + posterior.columns @ normal(len(posterior.root)), []
    for band, fit, own in zip(
        last.bands, posterior.fit.bands, sky.split(posterior.fit.sizes), strict=True
    ):
        light, likelihood = band.light, fit.mapping.likelihood
        noise = normal(len(light.columns)) + light.columns @ normal(len(light.root))
        pull = likelihood.gram @ own + pull_on_sky(band.fitted, light, likelihood.sky, noise)
        parts.append(pull - fit.mapping.seen @ fit.source_for(pull))
    left = torch.cat(parts)
    return left - posterior.taken_by(posterior.columns.T @ left)


def _scores(
    theta: Tensor, field: Tensor, x: np.ndarray, y: np.ndarray, radii: Sequence[float]
) -> np.ndarray:
    """[scale_radius, y, x] −Σ_rays f · α for κ_s = 1, as a convolution.

    With n × n rays to a cell, the first band's lie on a lattice of 2n points to a pixel, so it is
    exact for those. Another band's are shared among the four nearest points.
    """
    fine = 2 * math.isqrt(theta.shape[1])
    step, first = (x[1] - x[0]) / fine, np.array([x[0], y[0]])
    place = ((theta.flatten(0, 1).cpu().numpy() - first) / step)[:, ::-1]
    index = np.floor(place).astype(int)
    ends = fine * (np.array([len(y), len(x)]) - 1)
    reach = np.maximum(index.max(0) + 1, ends - index.min(0))
    size = [fft.next_fast_len(int(2 * n + 1), True) for n in reach]
    forces = np.zeros((2, *size))
    for force, values in zip(forces, field.flatten(0, 1).T.cpu().numpy(), strict=True):
        for corner in itertools.product((0, 1), repeat=2):
            share = (1 - abs(index + corner - place)).prod(1)
            np.add.at(force, tuple(((index + corner) % size).T), share * values)
    dy, dx = (step * fft.fftfreq(n, 1 / n) for n in size)
    distance, spectra, maps = np.hypot(dy[:, None], dx), fft.rfft2(forces), []
    # Interpolating the profile takes a tenth of the time that it would take at every point.
    knots = torch.logspace(-5, 5, 2**14, dtype=theta.dtype, device=theta.device)
    table = knots.cpu().numpy(), nfw.mean_convergence(knots).cpu().numpy()
    for radius in radii:
        mean = np.interp(distance / radius, *table)
        product = spectra[0] * fft.rfft2(mean * dx) + spectra[1] * fft.rfft2(mean * dy[:, None])
        maps.append(fft.irfft2(product, size)[: ends[0] + 1 : fine, : ends[1] + 1 : fine])
    return np.array(maps)
