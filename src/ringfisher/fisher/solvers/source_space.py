"""The evidence for a macro-model, with the source and the lens's light marginalised.

With L from the source's nodes to the sky, A = LᵀG L + λP and ŝ = A⁻¹Lᵀy,

    −2 ln Z = c − yᵀL ŝ + ln det A − ln det λP
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.model import sparse
from ringfisher.model.light.mesh import Mesh, Splines, SplineSource, homogeneous
from ringfisher.model.light.source import SourcePrior
from ringfisher.model.mass.macro import MacroModel

# Of a parameter, for its derivative. Forward-mode autodiff takes ten times as long.
STEP = 1e-7
# In units of `Evidence.balance`. A weaker prior would be lost in the round-off of the data.
WEAKEST = 1e-9


@dataclass(frozen=True)
class SourcePlane:
    """A mesh that shifts, stretches and shears with the source, as the lens changes.

    The mesh and the prior were read off the data under one lens. Left where they are, they would
    pin the fit to that lens. So each lens's β goes through the affine map that takes it nearest to
    where the arcs landed then.
    """

    mesh: Mesh
    anchor: Tensor  # [cell, 2] where each cell landed
    weight: Tensor  # [cell] its share in the arcs

    def affine(self, beta: Tensor) -> Tensor:
        """[3, 2] the map of (β_x, β_y, 1), for cells that land at β [cell, 2]."""
        return torch.linalg.solve(
            self.instruments @ homogeneous(beta), self.instruments @ self.anchor
        )

    @cached_property
    def instruments(self) -> Tensor:
        return homogeneous(self.anchor).T * self.weight


@dataclass(frozen=True)
class Mapping:
    """One lens's L, and its products with G."""

    likelihood: Likelihood
    plane: SourcePlane
    macro: MacroModel
    beta: Tensor  # [cell, ray, 2]

    @classmethod
    def of(cls, likelihood: Likelihood, plane: SourcePlane, macro: MacroModel) -> "Mapping":
        return cls(likelihood, plane, macro, likelihood.sky.traced(macro))

    @cached_property
    def affine(self) -> Tensor:
        return self.plane.affine(self.beta.mean(1))

    @cached_property
    def splines(self) -> Splines:
        return self.plane.mesh.splines(homogeneous(self.beta) @ self.affine)

    @cached_property
    def matrices(self) -> tuple[Tensor, Tensor]:
        """L and Lᵀ."""
        return self.splines.matrices()

    @cached_property
    def seen(self) -> Tensor:
        """G L [cell, node]."""
        return self.likelihood.gram.times(self.matrices[1])

    @cached_property
    def fisher(self) -> Tensor:
        """LᵀG L [node, node]."""
        return sparse.times_wide(self.matrices[1], self.seen)

    def macro_shifts(self, theta: Tensor) -> Tensor:
        """∂β/∂parameter [..., 2, parameter], at θ [..., 2]."""
        macro = self.macro
        theta = _off_centre(theta, macro, self.likelihood.sky.pixel_scale)[0]
        alpha = macro.deflection(macro.fiducial, theta)
        steps = STEP * torch.ones_like(macro.fiducial).diag()
        changes = [alpha - macro.deflection(macro.fiducial + step, theta) for step in steps]
        return torch.stack(changes, dim=-1) / STEP

    def against_mesh(self, shifts: Tensor) -> Tensor:
        """Changes of β [cell, 2, n], less the part with which the mesh moves."""
        beta, instruments = homogeneous(self.beta.mean(1)), self.plane.instruments
        followed = torch.linalg.solve(instruments @ beta, instruments @ shifts.flatten(1))
        return shifts - (beta @ followed).reshape(shifts.shape)


@dataclass(frozen=True)
class Evidence:
    mapping: Mapping
    prior: SourcePrior
    strength: float  # λ

    def moved(self, macro: MacroModel) -> "Evidence":
        return replace(self, mapping=Mapping.of(self.mapping.likelihood, self.mapping.plane, macro))

    @cached_property
    def root(self) -> Tensor:
        """Of A."""
        return torch.linalg.cholesky(
            self.mapping.fisher.add(self.prior.precision, alpha=self.strength)
        )

    def source_for(self, pull: Tensor) -> Tensor:
        """ŝ [node, n], for y [cell, n]."""
        half = torch.linalg.solve_triangular(
            self.root, self.mapping.matrices[1] @ pull, upper=False
        )
        return torch.linalg.solve_triangular(self.root.T, half, upper=True)

    @cached_property
    def source(self) -> Tensor:
        """ŝ [node]."""
        return self.source_for(self.mapping.likelihood.pull[:, None])[:, 0]

    @property
    def picture(self) -> SplineSource:
        return SplineSource(self.mapping.plane.mesh, self.mapping.affine, self.source)

    @cached_property
    def sky(self) -> Tensor:
        """L ŝ [cell]."""
        return self.mapping.matrices[0] @ self.source

    @cached_property
    def cost(self) -> float:
        """−2 ln Z."""
        likelihood = self.mapping.likelihood
        volume = 2 * float(self.root.diagonal().log().sum()) - self.prior.log_determinant
        volume -= len(self.root) * math.log(self.strength)
        return likelihood.constant - float(likelihood.pull @ self.sky) + volume

    @cached_property
    def covariance(self) -> Tensor:
        """A⁻¹, of the source."""
        return torch.cholesky_inverse(self.root)

    def scatter(self, rng: np.random.Generator, draws: int) -> Tensor:
        """[node, draw] of the source about ŝ, under the posterior."""
        noise = self.root.new_tensor(rng.standard_normal((len(self.root), draws)))
        return torch.linalg.solve_triangular(self.root.T, noise, upper=True)

    @property
    def effective_parameters(self) -> float:
        return float((self.covariance * self.mapping.fisher).sum())

    @property
    def balance(self) -> float:
        """The λ at which the prior and the data weigh alike."""
        return float((self.mapping.fisher.diagonal() / self.prior.precision.diagonal()).mean())

    def at_best_strength(self) -> "Evidence":
        """By MacKay's iteration: λ ŝᵀP ŝ equals the effective number of parameters."""
        fit, least = self, WEAKEST * self.balance
        for _ in range(12):
            penalty = float(fit.source @ fit.prior.precision @ fit.source)
            ratio = max(fit.effective_parameters, 1e-3) / (fit.strength * max(penalty, 1e-300))
            if abs(math.log(ratio)) < 0.1 or (ratio < 1 and fit.strength <= least):
                break
            # The iteration creeps, so it is overshot a little.
            strength = fit.strength * min(max(ratio, 0.01), 100) ** 1.3
            fit = replace(fit, strength=max(strength, least))
        return fit

    def adapted(self, mesh: Mesh) -> "Evidence":
        """On `mesh`, which may be its own, with the prior's envelope taken from its source."""
        mapping = self.mapping
        unmoved = replace(self.picture, affine=self.source.new_ones(3).diag()[:, :2])
        form = self.prior.form.following(mesh, unmoved.at(mesh.nodes[:, None]))
        if mesh is not mapping.plane.mesh:
            mapping = replace(mapping, plane=replace(mapping.plane, mesh=mesh))
        return Evidence(mapping, SourcePrior.of(mesh, form), self.strength).at_best_strength()

    def force(self) -> Tensor:
        """[cell, ray, 2] the derivative of ln Z by where each ray lands on the mesh.

        ∂ ln Z/∂L is (y − G L ŝ) ŝᵀ − G L A⁻¹, and is needed only where L has entries.
        """
        mapping, splines = self.mapping, self.mapping.splines
        forward, left = mapping.matrices[0], mapping.likelihood.pull - mapping.seen @ self.source
        volume = torch.sparse.sampled_addmm(forward, mapping.seen, self.covariance.T, beta=0)
        table = left.new_empty(len(left), splines.count + 1)
        table[:, -1] = 0
        table[sparse.row_indices(forward), forward.col_indices()] = volume.values()
        by_entry = left[:, None, None] * splines.under_rays(self.source)
        by_entry -= table.gather(1, splines.node.flatten(1)).reshape(by_entry.shape)
        return splines.gradient(by_entry) / by_entry.shape[1]

    def force_on_rays(self) -> Tensor:
        """[cell, ray, 2] the derivative of ln Z by each ray's β, which the mesh follows."""
        plane = self.mapping.plane

        def landing(beta: Tensor) -> Tensor:
            return homogeneous(beta) @ plane.affine(beta.mean(1))

        return torch.func.vjp(landing, self.mapping.beta)[1](self.force())[0]

    def gradient(self) -> Tensor:
        """[parameter] of ln Z."""
        macro, sky = self.mapping.macro, self.mapping.likelihood.sky
        theta, near = _off_centre(sky.rays, macro, sky.pixel_scale)
        pullback = torch.func.vjp(lambda values: macro.deflection(values, theta), macro.fiducial)[1]
        return -pullback(self.force_on_rays() * ~near)[0]

    def unabsorbed(self, columns: Tensor) -> Tensor:
        """(G − G L A⁻¹ LᵀG) x, for changes of the sky x [cell, n]."""
        pulled = self.mapping.likelihood.gram @ columns
        return pulled - self.mapping.seen @ self.source_for(pulled)


def _off_centre(theta: Tensor, macro: MacroModel, pixel_scale: float) -> tuple[Tensor, Tensor]:
    """θ [..., 2] moved off the lens's centre, where α has no derivative; and which were near it."""
    near = (theta - macro.centre).norm(dim=-1, keepdim=True) < pixel_scale / 4
    return theta + near * (pixel_scale / 2), near


def first_evidence(mapping: Mapping, prior: SourcePrior) -> Evidence:
    """At the best λ, sought from where the prior and the data weigh alike."""
    fit = Evidence(mapping, prior, 1.0)
    return replace(fit, strength=max(0.1 * fit.balance, 1e-300)).at_best_strength()
