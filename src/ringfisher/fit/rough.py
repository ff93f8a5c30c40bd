"""A fit whose fields yield at every step, so that two lenses compare with them free in both.

The modes change the sky by X a, where X is fixed at one smooth fit. For any lens, a is at its best
and X a is taken from the data. With the modes' priors N(0, Δ²),

    cost = cost of those data + |a/Δ|² − 2 vᵀa + ln det(1 + Δ²F)

v is the part of the modes' score that X leaves out, since they also change the source's volume. v
and the information F are the smooth fit's too, so the gradient by the lens is the data's alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.observed import ObservedFit
from ringfisher.model.caches import knowing
from ringfisher.model.mass.field import AMPLITUDES, Fields, at_best


@dataclass(frozen=True)
class Changes:
    """X in one band."""

    likelihood: Likelihood
    columns: Tensor  # [cell, mode]

    @cached_property
    def pulled(self) -> Tensor:
        """G X."""
        return (self.likelihood.gram @ self.columns).contiguous()

    @cached_property
    def fisher(self) -> Tensor:
        return self.columns.T @ self.pulled

    def score(self, band: Evidence) -> Tensor:
        """XᵀQ d [mode]."""
        sky = band.mapping(band.amplitudes[:, None])[:, 0]
        return band.likelihood.pull @ self.columns - sky @ self.pulled

    def information(self, band: Evidence) -> Tensor:
        """XᵀQ X."""
        scores = band.mapping.transposed @ self.pulled
        half = torch.linalg.solve_triangular(band.factor, scores, upper=False)
        return self.fisher - half.T @ half

    def taken_from(self, band: Evidence, values: Tensor) -> Evidence:
        left = band.likelihood.less(self.columns @ values, self.pulled @ values)
        return knowing(replace(band, likelihood=left), mapping=band.mapping, factor=band.factor)


@dataclass(frozen=True, kw_only=True)
class RoughFit(ObservedFit):
    """Its `evidence` is of the data less X a."""

    found: Fields  # at the smooth fit
    shapes: list[np.ndarray]  # [wave, mode] of each field
    changes: list[Changes]
    volume_score: Tensor  # v [mode]
    information: np.ndarray  # F [mode, mode]
    amplitudes: list[float]  # Δ of each field
    values: Tensor  # a [mode]

    @classmethod
    def about(cls, smooth: ObservedFit, like: Fields) -> Self:
        """With the modes that are `like` those, each field under its best Δ."""
        shapes = [own.shapes for own in like.modes]
        pairs = zip(*smooth.wave_columns(like.waves, shapes), strict=True)
        x, score = (torch.cat(own, dim=-1) for own in pairs)
        # A mesh follows its source, so a shift or a stretch of that changes nothing.
        x = x - smooth.warps @ Projector(smooth.solver, smooth.warps, flat=False).amplitudes(x)
        changes = [Changes(band.likelihood, own) for band, own in smooth.solver.split(x)]
        both = list(zip(changes, smooth.evidence, strict=True))
        mimic = smooth.projector.taken.T @ x
        held = torch.stack([own.information(band) for own, band in both]).sum(0)
        information = (held - mimic.T @ mimic).cpu().numpy()
        refitted = smooth.refitted_scores(x, score).cpu().numpy()
        # The convergence must be free to stand in for any halo. The brightness keeps the fit's
        # bound, without which a source that is unlike its prior would drive it to the top.
        highest = [float(AMPLITUDES[-1]), *(own.amplitude for own in like.modes[1:])]
        modes, gain = at_best(shapes, highest, information, refitted)
        return cls(
            **{each.name: getattr(smooth, each.name) for each in fields(smooth)},
            found=replace(like, modes=modes, gain=gain),
            shapes=shapes,
            changes=changes,
            volume_score=score - sum(own.score(band) for own, band in both),
            information=information,
            amplitudes=[own.amplitude for own in modes],
            values=torch.zeros_like(score),
        ).yielded()

    def holding_the_last_part(self) -> Self:
        """With F as it is if that part is no unknown, so that it compares with a lens without."""
        x, own = torch.cat([each.columns for each in self.changes]), self.lens.slices[-1]
        columns = torch.cat([self.response(self.shifts[..., : own.start]), self.warps], dim=1)
        mimic = Projector(self.solver, columns, flat=False).taken.T @ x
        return replace(self, information=(self._held - mimic.T @ mimic).cpu().numpy())

    @property
    def smooth(self) -> ObservedFit:
        """The same lens and priors, on the whole data."""
        own = {each.name: getattr(self, each.name) for each in fields(ObservedFit)}
        return replace(ObservedFit(**own), evidence=self._less(-self.values))

    @property
    def widths(self) -> np.ndarray:
        """Δ [mode]."""
        return np.repeat(self.amplitudes, [own.shape[1] for own in self.shapes])

    @cached_property
    def cost(self) -> float:
        values, widths = self.values.cpu().numpy(), self.widths
        volume = np.linalg.slogdet(
            np.eye(len(widths)) + np.outer(widths, widths) * self.information
        )
        prior = np.square(values / widths).sum() - 2 * float(self.volume_score @ self.values)
        return float(sum(b.cost for b in self.evidence) + self.lens.penalty + prior + volume[1])

    def each(self, change: Callable[[Evidence], Evidence]) -> Self:
        evidence = [change(band) for band in self.evidence]
        changes = [
            own
            if own.likelihood.light is b.likelihood.light
            else Changes(b.likelihood, own.columns)
            for own, b in zip(self.changes, evidence, strict=True)
        ]
        return replace(self, evidence=evidence, changes=changes).yielded()

    def adapted(self) -> Self:
        """Under the Δ that are best once its lens has taken its last Newton step.

        None rises above the smooth fit's: v drifts as the lens moves, and would pass for a field.
        The sources' priors stay as they are, or X could draw the arcs in their place.
        """
        (curvature, half), lens, widths = self._coupling, self.lens, self.widths
        inside = (lens.values > lens.each("low")) & (lens.values < lens.each("high"))
        step = half @ half.new_tensor(np.linalg.solve(curvature, self.gradient * inside))
        taken = torch.linalg.solve_triangular(self._root.T, step[:, None], upper=True)[:, 0]
        values = self.values.cpu().numpy() - widths * taken.cpu().numpy()
        score = self.information @ values + values / widths**2
        highest = [own.amplitude for own in self.found.modes]
        modes = at_best(self.shapes, highest, self.information, score)[0]
        return replace(self, amplitudes=[own.amplitude for own in modes]).yielded()

    def yielded(self) -> Self:
        """With a at its best."""
        widths, pairs = self.values.new_tensor(self.widths), self._pairs()
        score = self.volume_score + sum(own.score(band) for own, band in pairs)
        descent = widths * score - self.values / widths
        step = widths * torch.cholesky_solve(descent[:, None], self._root)[:, 0]
        moved = replace(self, evidence=self._less(step), values=self.values + step)
        return knowing(moved, _root=self._root)

    def curvature(self) -> np.ndarray:
        return self._coupling[0]

    @cached_property
    def _coupling(self) -> tuple[np.ndarray, Tensor]:
        """The lens's curvature with a free; and [mode, parameter] what a takes of it, as a root."""
        changes, pairs = self.lens_columns(), self._pairs()
        left = (self.solver @ changes).split(self.solver.sizes)
        shared = sum(own.columns.T @ each for (own, _), each in zip(pairs, left, strict=True))
        widths = self.values.new_tensor(self.widths)[:, None]
        half = torch.linalg.solve_triangular(self._root, widths * shared, upper=False)
        curvature = (changes.T @ torch.cat(left) - half.T @ half).cpu().numpy()
        return (curvature + curvature.T) / 2 + np.eye(len(curvature)), half

    @cached_property
    def _root(self) -> Tensor:
        """Cholesky's, of 1 + Δ XᵀQ X Δ."""
        widths = self.values.new_tensor(self.widths)
        return torch.linalg.cholesky(widths[:, None] * self._held * widths + (widths**0).diag())

    @property
    def _held(self) -> Tensor:
        """XᵀQ X, with the lens held."""
        return torch.stack([own.information(band) for own, band in self._pairs()]).sum(0)

    @cached_property
    def _of_fields(self) -> list[tuple[Tensor, Tensor]]:
        """They have yielded, so no score is left."""
        columns = torch.cat([own.columns for own in self.changes])
        return [(columns * columns.new_tensor(self.widths), torch.zeros_like(self.values))]

    def _pairs(self) -> list[tuple[Changes, Evidence]]:
        return list(zip(self.changes, self.evidence, strict=True))

    def _less(self, values: Tensor) -> list[Evidence]:
        return [own.taken_from(band, values) for own, band in self._pairs()]
