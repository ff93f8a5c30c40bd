"""A lensed part of the light: amplitudes on a mesh, under a Gaussian prior of zero mean."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.model.light.matern import matern
from ringfisher.model.light.mesh import Mesh, homogeneous

# In nodes. A sharper envelope would let the source's noise confirm itself.
SMOOTHING = 1.5


@dataclass(frozen=True)
class Smoothness:
    """How the nodes of a mesh are correlated."""

    mesh: Mesh
    kind: str  # matern, gradient, curvature or tikhonov
    length: float  # arcsec
    nu: float
    mirrored: float = 0.0  # a Matérn's correlation with the point opposite, across the centre

    @cached_property
    def precision(self) -> tuple[Tensor, Tensor]:
        """[node, node], and ln of its determinant."""
        if self.kind != "matern":
            penalty = _penalty(self.mesh, self.kind)
            return penalty, 2 * torch.linalg.cholesky(penalty).diagonal().log().sum()
        x, y = (self.mesh.nodes - self.mesh.centre).T
        covariance = matern(torch.hypot(x[:, None] - x, y[:, None] - y) / self.length, self.nu)
        if self.mirrored:
            opposite = torch.hypot(x[:, None] + x, y[:, None] + y) / self.length
            covariance += self.mirrored * matern(opposite, self.nu)
        covariance.diagonal().add_(1e-6)  # a smooth kernel is singular to round-off
        root = torch.linalg.cholesky(covariance)
        return torch.cholesky_inverse(root).T, -2 * root.diagonal().log().sum()


@dataclass(frozen=True)
class Source:
    """Its mesh shifts, stretches and shears with the light, as the lens changes.

    The mesh and the prior were read off the data under one lens. Left where they are, they would
    pin the fit to that lens. So each lens's β goes through the affine map that takes it nearest to
    where the arcs landed then.
    """

    anchor: Tensor  # [cell, 2] where each cell landed
    weight: Tensor  # [cell] its share in the arcs
    smoothness: Smoothness
    envelope: Tensor  # [node] by which the standard deviation is multiplied
    floor: float = 0.0  # of an envelope that follows the light; 0 for an even one
    strength: float = 1.0  # λ

    @property
    def mesh(self) -> Mesh:
        return self.smoothness.mesh

    @property
    def precision(self) -> Tensor:
        """λP [node, node]."""
        scale = math.sqrt(self.strength) / self.envelope
        return (self.smoothness.precision[0] * scale).mul_(scale[:, None])

    @property
    def log_determinant(self) -> Tensor:
        """Of λP."""
        return self.smoothness.precision[1] + (self.strength / self.envelope**2).log().sum()

    def affine(self, beta: Tensor, target: Tensor | None = None) -> Tensor:
        """[3, n] takes (β_x, β_y, 1) of each cell nearest to the anchor, or to a `target`."""
        instruments = homogeneous(self.anchor).T * self.weight
        wanted = instruments @ (self.anchor if target is None else target)
        return torch.linalg.solve_ex(instruments @ homogeneous(beta), wanted)[0]

    def following(self, values: Tensor) -> "Source":
        """With the envelope of these `values` [node]."""
        mesh = self.mesh
        brightness = mesh.splines(mesh.nodes[:, None]).brightness(values)[:, 0]
        envelope = envelope_of(mesh, brightness, self.floor) if self.floor else brightness**0
        return replace(self, envelope=envelope)

    def darker(self) -> "Source":
        """With a quarter of its envelope's floor."""
        return replace(self, envelope=self.envelope - 0.75 * self.floor, floor=self.floor / 4)

    def longer(self, factor: float) -> "Source":
        """With `factor` times its correlation length."""
        length = factor * self.smoothness.length
        return replace(self, smoothness=replace(self.smoothness, length=length))

    def finer(self, factor: float) -> "Source":
        """With `factor` times the nodes along a side, under the same prior.

        An envelope that was read off the light anew would be sharper, and gain by that alone.
        """
        mesh = replace(self.mesh, side=round(factor * self.mesh.side))
        splines = self.mesh.splines(mesh.nodes[:, None])
        envelope, weight = (splines.brightness(self.envelope**n)[:, 0] for n in (1, 0))
        smoothness = replace(self.smoothness, mesh=mesh)
        return replace(self, smoothness=smoothness, envelope=envelope / weight)


def envelope_of(mesh: Mesh, brightness: Tensor, floor: float) -> Tensor:
    """[node] a source's `brightness` [node], smoothed, over its peak, plus `floor`."""
    steps = torch.arange(mesh.side, dtype=brightness.dtype, device=brightness.device)
    blur = torch.exp(-0.5 * ((steps[:, None] - steps) / SMOOTHING).square().clamp(max=99))
    square, (i, j) = brightness.new_zeros(2, mesh.side, mesh.side), mesh.lattice.T
    square[0, i, j], square[1, i, j] = brightness, torch.ones_like(brightness)
    light, weight = (blur @ square @ blur)[:, i, j]
    smooth = (light / weight).clamp(min=0)
    return smooth / smooth.max().clamp(min=1e-300) + floor


def _penalty(mesh: Mesh, kind: str) -> Tensor:
    """[node, node] as in `fisher.priors`, for an even mesh with a dark sky beyond its edge."""
    identity = torch.ones_like(mesh.nodes[:, 0]).diag()
    if kind == "tikhonov":
        return identity / mesh.side**2
    neighbours = (mesh.lattice[:, None] - mesh.lattice).abs().sum(-1) == 1
    laplacian = 4 * identity - neighbours.to(identity.dtype)
    return laplacian if kind == "gradient" else mesh.side**2 * laplacian @ laplacian
