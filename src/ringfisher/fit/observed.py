"""The fit of an observed lens. It is stored as it is, and forms its matrices when they are needed.

Its bands share the lens and nothing else. Their cells are listed one band after another. P⊥
marginalises the lens's parameters in units of their priors, and six more for each source: its
prior was read off the data, so it must be free to shift, stretch and shear. The modes of its
fields come last. Its `lens`, its `cost` and its pictures are the smooth model's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.fit import Fit
from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.bands import Bands
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.band import Band
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model.basis.waves import Waves
from ringfisher.model.caches import knowing
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.mesh import homogeneous
from ringfisher.model.light.unlensed import Unlensed
from ringfisher.model.mass.field import Fields
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response

# Of a source's shift, in arcsec, and of its stretch. No data are this vague, so it is free.
AFFINE_WIDTH = 3.0
# Of a halo's mass, the least that the fields leave it. A first-order step could leave it none.
LEAST_SHARE = 0.2


@dataclass(frozen=True)
class Framing:
    """Where a fit lies in the user's image."""

    origin: tuple[float, float] = (0.0, 0.0)  # the frame's centre, from the middle of that image
    image_shape: tuple[int, ...] = ()
    map_shape: tuple[int, ...] = ()  # the middle pixels of the frame, over which haloes are mapped
    radii: tuple[float, float] = (0.0, 0.0)  # of the annulus
    centres: list[tuple[float, float]] = field(default_factory=list)  # of each band, as stated
    # [y, x] the frame's pixels that were masked as cosmic rays, in the first band.
    cosmic_rays: np.ndarray = field(default_factory=lambda: np.zeros((1, 1), dtype=bool))


@dataclass(frozen=True)
class ObservedFit(Fit):
    evidence: list[Evidence]  # of each band
    before: list[Band] = field(default_factory=list)  # as its last round found them
    choices: FitChoices = field(default_factory=FitChoices)
    converged: bool = True
    shortfall: float = 0.0  # what more steps were expected to gain, if its refinement ran out
    framing: Framing = field(default_factory=Framing)
    # Each other lens that was fitted: its θ_E, and its cost over this one's.
    rivals: list[tuple[float, float]] = field(default_factory=list)
    lensing_ln_z: float = math.nan  # of the lens over no lensing at all, once that is found
    fields: Fields | None = None  # once the last round is over
    given: Arcs | None = None  # a source that is taken to be true, in place of the fitted one

    @property
    def lens(self) -> Lens:
        return self.evidence[0].lens

    @property
    def detector(self) -> PixelGrid:
        mask = self.theta.new_ones(self.framing.map_shape, dtype=torch.bool)
        return PixelGrid(self.before[0].frame.pixel_scale, 1, mask)

    @cached_property
    def bands(self) -> list[Band]:
        bands = [band.solved(own) for band, own in zip(self.before, self.evidence, strict=True)]
        if not self.given:
            return bands
        likelihood = self.evidence[0].likelihood
        taken = likelihood.solver.best(likelihood.frame.image - self.given.image)
        foreground = bands[0].galaxy.model + taken
        return [replace(bands[0], lensed=[self.given], foreground=foreground, error=0.0)]

    @cached_property
    def cost(self) -> float:
        """−2 ln of the posterior."""
        return float(sum(band.cost for band in self.evidence)) + self.lens.penalty

    @property
    def rough_cost(self) -> float:
        """The `cost` with its fields marginalised."""
        return self.cost - (self.fields.gain if self.fields else 0)

    @property
    def log_evidence(self) -> float:
        """ln Z of its lens, with its fields marginalised."""
        return (self.lens.penalty - self.rough_cost) / 2

    @property
    def scatter(self) -> float:
        """The variance of a small halo's score, over its Δχ²."""
        return self.fields.mass.scatter if self.fields else 1.0

    @property
    def best_lens(self) -> Lens:
        """Its `lens`, once that has yielded to the fields."""
        lens, (step, factors) = self.lens, self._yielding
        values = lens.values + np.where(lens.each("scales"), np.log(factors), step)
        moved = lens.at(values.clip(lens.each("low"), lens.each("high")))
        return moved if moved.is_physical else lens

    @cached_property
    def _yielding(self) -> tuple[np.ndarray, np.ndarray]:
        """[parameter] the first-order step δ of each; and 1 + δ for one that `scales`, or else 1.

        The data are linear in a halo's mass, and not in its logarithm.
        """
        lens, spread, count = self.lens, self.projector.spread, len(self.lens.parameters)
        step = np.zeros(count)
        if self.fields:
            step = (spread[:count] @ spread[count:].T @ self._scores[count:, 0]).cpu().numpy()
        step = step * lens.each("width")
        return step, (1 + step * lens.each("scales")).clip(min=LEAST_SHARE)

    @property
    def smooth(self) -> "ObservedFit":
        """Without its fields."""
        return self._smooth if self.fields else self

    @cached_property
    def _smooth(self) -> "ObservedFit":
        return knowing(replace(self, fields=None), cost=self.cost)

    def wave_columns(self, waves: Waves, shapes: list[np.ndarray]) -> list[tuple[Tensor, Tensor]]:
        """For each field's `shapes` [wave, n]: the sky's change [cell, n], and its score [n]."""
        theta, (mass, *bright) = self.theta, map(self.theta.new_tensor, shapes)
        own, pull = (waves.columns(theta, w) for w in (self.response.sensitivity, -self.force))
        found, start = [(own @ mass, pull.sum(0) @ mass)], 0
        for (band, rays), shape in zip(self.solver.split(theta), bright, strict=True):
            factors, end = waves.values(rays.mean(1)) @ shape, start + len(rays)
            change = factors * band.mapping(band.amplitudes[:, None])
            change = torch.nn.functional.pad(change, (0, 0, start, len(theta) - end))
            found.append((change, band.brightening() @ factors))
            start = end
        return found

    def light_equations(self, index: int, part: Unlensed) -> tuple[Tensor, Tensor]:
        """The information [n, n] and the score [n] of more light in a band, with all else free."""
        band, columns = list(self.solver.split(self.projector.columns))[index]
        light = FurtherLight.of(band.likelihood.solver, [part])
        pulls = band.likelihood.pull_of(light.columns)
        held, best = light.beside(band, pulls).products, band.amplitudes_for(pulls)
        shared = (pulls - band.mapping.seen @ best)[:, :-1].T @ columns @ self.projector.spread
        refitted = held[:-1, -1] - shared @ (self.projector.spread.T @ self._scores[:, 0])
        return held[:-1, :-1] - shared @ shared.T, refitted

    def refitted_scores(self, columns: Tensor, scores: Tensor) -> Tensor:
        """The `scores` [n] of these `columns` [cell, n], once the projector's M has yielded."""
        return scores - self.projector.yielded(self._scores)[:, 0] @ columns

    def each(self, change: Callable[[Evidence], Evidence]) -> "ObservedFit":
        return replace(self, evidence=[change(band) for band in self.evidence])

    def moved(self, lens: Lens) -> "ObservedFit":
        return self.each(lambda band: replace(band, lens=lens))

    def with_light(self, more: list[list[Unlensed]]) -> "ObservedFit":
        """With that light free too, in each band."""
        own = iter(more)
        return self.each(lambda b: replace(b, likelihood=b.likelihood.with_light(next(own))))

    def lean(self) -> "ObservedFit":
        """The same, with its cost known, but without the matrices that belong to its lens."""
        return knowing(self.moved(self.lens), cost=self.cost)

    @cached_property
    def theta(self) -> Tensor:
        """[cell, ray, 2]."""
        return torch.cat([band.likelihood.cells.rays for band in self.evidence])

    @cached_property
    def solver(self) -> Bands[Evidence]:
        """With the lens held."""
        return Bands(self.evidence)

    @cached_property
    def slopes(self) -> list[list[Tensor]]:
        """[cell, ray, 2] of each source in each band."""
        if self.given:
            return [[self.given.source.slopes(self.evidence[0].mapping.beta)]]
        return [[each.slopes(b.mapping.beta) for each in b.pictures] for b in self.evidence]

    @cached_property
    def response(self) -> Response:
        return Response(self.theta, -torch.cat([torch.stack(own).sum(0) for own in self.slopes]))

    @cached_property
    def shifts(self) -> Tensor:
        """[cell, ray, 2, parameter] the change of β as each moves by its prior's width.

        It takes every ray. The lens mimics most of a wide halo, so a small error would be a large
        share of what is left.
        """
        return self._shifts(self.theta)

    @cached_property
    def warps(self) -> Tensor:
        """[cell, 6 · source] the sky's change as each source shifts, stretches and shears."""
        warps = []
        for band, slopes in zip(self.evidence, self.slopes, strict=True):
            planes = (homogeneous(band.mapping.beta - s.mesh.centre) for s in band.sources)
            own = [
                (slope.mT @ plane).flatten(1) for slope, plane in zip(slopes, planes, strict=True)
            ]
            warps.append(AFFINE_WIDTH * torch.cat(own, dim=1))
        return torch.block_diag(*warps)

    @cached_property
    def projector(self) -> Projector:
        columns = [-self.response(self.shifts), self.warps, *(x for x, _ in self._of_fields)]
        return Projector(self.solver, torch.cat(columns, dim=1), flat=False)

    @property
    def smooth_columns(self) -> int:
        """How many of the projector's M come before the fields'.

        Its factors are triangular, so their later columns hold what the fields add.
        """
        return len(self.lens.parameters) + self.warps.shape[1]

    def shift_by(self, amplitudes: Tensor) -> Tensor:
        """[cell, ray, 2] the change of β at each band's first source, by a smooth fit's M."""
        own, *warps = amplitudes.split(
            [len(self.lens.parameters), *(6 * len(s) for s in self.slopes)]
        )
        planes = (homogeneous(b.mapping.beta - b.sources[0].mesh.centre) for b in self.evidence)
        warped = [
            plane @ warp[:6].reshape(2, 3).T for plane, warp in zip(planes, warps, strict=True)
        ]
        return self.shifts @ own + AFFINE_WIDTH * torch.cat(warped)

    def for_many(self) -> Projector:
        dense = Bands([band.as_matrix() for band in self.evidence])
        return Projector(dense, self.projector.columns, flat=False)

    @property
    def covariance(self) -> np.ndarray:
        """[parameter, parameter] of the `best_lens`."""
        width = self.lens.each("width") / self._yielding[1]
        spread = width[:, None] * self.projector.spread[: len(width)].cpu().numpy()
        return spread @ spread.T

    @property
    def cell_information(self) -> Tensor:
        """[cell] the χ² of a unit shift of its rays alone, before any unknown has yielded."""
        curvature = torch.cat([band.likelihood.gram.diagonal() for band in self.evidence])
        # In a masked cell that is round-off, of either sign.
        return self.response.sensitivity.sum(1).square().sum(1) * curvature.clamp(min=0)

    @cached_property
    def force(self) -> Tensor:
        """[cell, ray, 2] the derivative of ln Z by each ray's β, with the lens held."""
        return torch.cat([band.force() for band in self.evidence])

    @cached_property
    def gradient(self) -> np.ndarray:
        """[parameter] of ln of the posterior, in units of the priors' widths."""
        lens, (theta, near) = self.lens, self._off_centre(self.theta)
        force = self.force * ~near
        pull = torch.func.grad(lambda values: (lens.deflection(theta, values) * force).sum())
        slopes = pull(theta.new_tensor(lens.values)).cpu().numpy()
        return -slopes * lens.each("width") - lens.each("offset")

    def curvature(self) -> np.ndarray:
        """[parameter, parameter] minus that posterior's Hessian by Gauss and Newton, roughly."""
        shifts, columns = self._shifts(self.theta.mean(1)), []
        for (band, own), slopes in zip(self.solver.split(shifts), self.slopes, strict=True):
            beta, column = band.mapping.beta.mean(1), own.new_zeros(())
            for source, slope in zip(band.sources, slopes, strict=True):
                followed = homogeneous(beta) @ source.affine(beta, own.flatten(1))
                column = column + slope.sum(1)[:, None] @ (own - followed.reshape(own.shape))
            columns.append(column[:, 0])
        changes = torch.cat(columns)
        curvature = (changes.T @ (self.solver @ changes)).cpu().numpy()
        return (curvature + curvature.T) / 2 + np.eye(len(curvature))

    @property
    def score(self) -> Response:
        """Summed over the cells, the change of ln Z under a deflection, with the lens refitted."""
        yielded = self.projector.yielded(self._scores)[..., None]
        return Response(self.theta, -self.force - self.response.sensitivity * yielded)

    @cached_property
    def _scores(self) -> Tensor:
        """[n, 1] of the projector's M. A mesh follows its source, so the affine ones have none."""
        scores = [self.theta.new_tensor(self.gradient), torch.zeros_like(self.warps[0])]
        return torch.cat([*scores, *(own for _, own in self._of_fields)])[:, None]

    @cached_property
    def _of_fields(self) -> list[tuple[Tensor, Tensor]]:
        """`wave_columns` of its modes, in units of their priors."""
        if not (fields := self.fields):
            return []
        return self.wave_columns(fields.waves, [own.amplitude * own.shapes for own in fields.modes])

    def _shifts(self, theta: Tensor) -> Tensor:
        lens = self.lens
        return lens.shifts(self._off_centre(theta)[0]) * theta.new_tensor(lens.each("width"))

    def _off_centre(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """θ [..., 2] moved off the lens's centre, where α has no derivative; and which were."""
        x, y = (theta - theta.new_tensor(self.lens.centre)).unbind(-1)
        pixel = self.evidence[0].likelihood.frame.pixel_scale
        near = (x * x + y * y < (pixel / 4) ** 2)[..., None]
        return theta + near.to(theta.dtype) * (pixel / 2), near
