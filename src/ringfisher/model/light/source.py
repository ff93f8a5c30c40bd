"""Zero-mean Gaussian priors on the nodes of a mesh, each up to its strength λ."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.light.mesh import Mesh

# In nodes. A sharper envelope would let the source's noise confirm itself.
SMOOTHING = 1.5


@dataclass(frozen=True)
class PriorForm:
    kind: str  # matern, gradient, curvature or tikhonov
    length: float  # arcsec
    smoothness: float
    envelope: Tensor  # [node] e, by which the source's standard deviation is multiplied
    floor: float = 0.0  # of an envelope that follows the source; 0 for an even one

    def following(self, mesh: Mesh, brightness: Tensor) -> "PriorForm":
        """For a source of this `brightness` [node]."""
        if not self.floor:
            return replace(self, envelope=torch.ones_like(brightness))
        return replace(self, envelope=envelope_of(mesh, brightness, self.floor))


@dataclass(frozen=True)
class SourcePrior:
    form: PriorForm
    precision: Tensor  # P [node, node]
    log_determinant: float

    @classmethod
    def of(cls, mesh: Mesh, form: PriorForm) -> "SourcePrior":
        if form.kind == "matern":
            root = torch.linalg.cholesky(_matern(mesh, form.length, form.smoothness))
            precision, volume = torch.cholesky_inverse(root), -root.diagonal().log().sum()
        else:
            precision = _penalty(mesh, form.kind)
            volume = torch.linalg.cholesky(precision).diagonal().log().sum()
        e = form.envelope
        return cls(form, precision / e / e[:, None], 2 * float(volume - e.log().sum()))


def envelope_of(mesh: Mesh, brightness: Tensor, floor: float) -> Tensor:
    """[node] a source's `brightness` [node], smoothed, over its peak, plus `floor`."""
    lattice = mesh.lattice.to(brightness.dtype)
    weights = torch.exp(-0.5 * (torch.cdist(lattice, lattice) / SMOOTHING).square().clamp(max=99))
    smooth = (weights @ brightness / weights.sum(1)).clamp(min=0)
    return smooth / smooth.max().clamp(min=1e-300) + floor


def _matern(mesh: Mesh, length: float, smoothness: float) -> Tensor:
    """[node, node] 2^(1−ν)/Γ(ν) z^ν K_ν(z), with z = √(2ν) r/ℓ."""
    nodes = mesh.nodes - mesh.centre
    z = (nodes[:, None] - nodes).norm(dim=-1) * (math.sqrt(2 * smoothness) / length)
    if smoothness in (0.5, 1.5):
        kernel = torch.exp(-z) * (1 + z * (smoothness - 0.5))
    else:
        from scipy.special import gamma, kv

        x = z.cpu().numpy().clip(min=1e-9)
        kernel = z.new_tensor(2 * np.power(x / 2, smoothness) * kv(smoothness, x))
        kernel /= gamma(smoothness)
    kernel.diagonal().add_(1e-6)  # a smooth kernel is singular to round-off
    return kernel


def _penalty(mesh: Mesh, kind: str) -> Tensor:
    """[node, node] as in `fisher.priors`, for an even mesh with a dark sky beyond its edge."""
    identity = torch.ones_like(mesh.nodes[:, 0]).diag()
    if kind == "tikhonov":
        return identity / mesh.side**2
    neighbours = (mesh.lattice[:, None] - mesh.lattice).abs().sum(-1) == 1
    laplacian = 4 * identity - neighbours.to(identity.dtype)
    return laplacian if kind == "gradient" else mesh.side**2 * laplacian @ laplacian
