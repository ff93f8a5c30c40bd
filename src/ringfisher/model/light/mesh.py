"""The source of a fit: cubic B-splines on a mesh that is finest where the source is brightest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ringfisher.model import sparse


@dataclass(frozen=True)
class Mesh:
    """Nodes are evenly spaced in u = asinh(z/core), for z along the two `axes` from `centre`.

    The corners, which no source fills, have no nodes. Lengths are in arcsec.
    """

    centre: Tensor  # [2]
    axes: Tensor  # [2, axis] orthonormal
    core: Tensor  # [axis]
    limits: Tensor  # [2, axis] the lowest and the highest z
    side: int  # nodes along each axis

    @classmethod
    def even(cls, centre: Tensor, half_width: float, side: int) -> "Mesh":
        """Evenly spaced along x and y."""
        half = torch.full_like(centre, half_width)
        axes = torch.ones_like(centre).diag()
        return cls(centre, axes, 1e4 * half, torch.stack([-half, half]), side)

    def coordinates(self, beta: Tensor) -> tuple[Tensor, Tensor]:
        """[..., axis] in steps of the mesh from its first node, and their derivatives by z."""
        z = (beta - self.centre) @ self.axes / self.core
        low, step = self._steps
        return (z.asinh() - low) / step, (1 + z * z).rsqrt() / (step * self.core)

    def covers(self, beta: Tensor, margin: float) -> Tensor:
        """[...] whether β [..., 2] is within `margin` steps of the nodes."""
        offset = self.coordinates(beta)[0] - (self.side - 1) / 2
        return (offset.norm(dim=-1) < self._radius + margin) & (
            offset.abs().amax(-1) < (self.side - 1) / 2 + margin
        )

    @cached_property
    def lattice(self) -> Tensor:
        """[node, axis] each node's place in the square."""
        steps = torch.arange(self.side, device=self.centre.device)
        square = torch.cartesian_prod(steps, steps)
        return square[(square - (self.side - 1) / 2).norm(dim=1) <= self._radius]

    @cached_property
    def nodes(self) -> Tensor:
        """β [node, 2]."""
        low, step = self._steps
        return (self.core * (low + step * self.lattice).sinh()) @ self.axes.T + self.centre

    def splines(self, beta: Tensor) -> "Splines":
        """For rays that land at β [cell, ray, 2]."""
        u, stretch = self.coordinates(beta)
        u = u.nan_to_num(-9).clamp(-3, self.side + 1.5)
        first = u.floor()
        t = u - first
        s = 1 - t
        value = torch.stack([s**3, (3 * t - 6) * t * t + 4, (3 * s - 6) * s * s + 4, t**3], -1) / 6
        slope = torch.stack([-s * s, (3 * t - 4) * t, (4 - 3 * s) * s, t * t], -1) / 2
        width, four = self.side + 8, torch.arange(4, device=u.device)
        corner = (first[..., 0].long() + 3) * width + first[..., 1].long() + 3
        node = self._index.take(corner[..., None] + (four[:, None] * width + four).flatten())
        return Splines(node, value, slope * stretch[..., None], self.axes, len(self.lattice))

    @property
    def _radius(self) -> float:
        return 0.53 * self.side

    @cached_property
    def _steps(self) -> tuple[Tensor, Tensor]:
        low, high = (self.limits / self.core).asinh()
        return low, (high - low) / (self.side - 1)

    @cached_property
    def _index(self) -> Tensor:
        """The node at each place of the square and of a border of 4; one past the last if none."""
        index = self.lattice.new_full((self.side + 8,) * 2, len(self.lattice))
        index[self.lattice[:, 0] + 4, self.lattice[:, 1] + 4] = torch.arange(
            len(self.lattice), device=index.device
        )
        return index


@dataclass(frozen=True)
class Splines:
    """The 4 × 4 splines under each ray."""

    node: Tensor  # [cell, ray, 16]; `count` where there is none
    value: Tensor  # [cell, ray, axis, 4]
    slope: Tensor  # [cell, ray, axis, 4] per arcsec
    axes: Tensor
    count: int

    def matrices(self) -> tuple[Tensor, Tensor]:
        """Sparse L [cell, node], which averages each cell's rays, and Lᵀ."""
        cells, rays, _ = self.node.shape
        weights = self.value[..., 0, :, None] * self.value[..., 1, None, :] / rays
        parts = (weights.flatten().cpu().numpy(), self.node.flatten().int().cpu().numpy())
        pointers = np.arange(cells + 1, dtype=np.int32) * (16 * rays)
        transposed = csr_array((*parts, pointers), (cells, self.count + 1)).T.tocsr()
        transposed.sum_duplicates()
        transposed = transposed[:-1]
        forward, backward = (
            sparse.from_scipy(each, self.node.device) for each in (transposed.T.tocsr(), transposed)
        )
        return forward, backward

    def under_rays(self, source: Tensor) -> Tensor:
        """[cell, ray, 16] from [node]."""
        return torch.nn.functional.pad(source, (0, 1)).take(self.node)

    def brightness(self, source: Tensor) -> Tensor:
        """[cell, ray] of the source [node]."""
        values = self.under_rays(source).unflatten(-1, (4, 4))
        return ((values * self.value[..., 1, None, :]).sum(-1) * self.value[..., 0, :]).sum(-1)

    def gradient(self, coefficients: Tensor) -> Tensor:
        """[cell, ray, 2] by β, of splines with the `coefficients` [cell, ray, 16]."""
        square = coefficients.unflatten(-1, (4, 4))
        along = [
            ((square * second[..., 1, None, :]).sum(-1) * first[..., 0, :]).sum(-1)
            for first, second in ((self.slope, self.value), (self.value, self.slope))
        ]
        return torch.stack(along, dim=-1) @ self.axes.T


def homogeneous(beta: Tensor) -> Tensor:
    return torch.nn.functional.pad(beta, (0, 1), value=1)


@dataclass(frozen=True)
class SplineSource:
    mesh: Mesh
    affine: Tensor  # [3, 2] from (β_x, β_y, 1) to the mesh's plane
    values: Tensor  # [node]

    @classmethod
    def drawn(cls, picture: Tensor, width: float, centre: tuple[float, float]) -> "SplineSource":
        """From a square `picture` [y, x] so fine that the splines' own blur does not matter."""
        margin, step = len(picture) // 5 + 2, width / len(picture)  # the corners need nodes too
        padded = torch.nn.functional.pad(picture.T, (margin,) * 4)
        ones, half = picture.new_ones(2), (len(padded) - 1) * step / 2
        mesh = Mesh.even(picture.new_tensor(centre), half, len(padded))
        affine = torch.nn.functional.pad(ones.diag(), (0, 0, 0, 1))
        return cls(mesh, affine, padded[mesh.lattice[:, 0], mesh.lattice[:, 1]])

    def at(self, beta: Tensor) -> Tensor:
        """[point] the brightness, averaged over the rays that land at β [point, ray, 2]."""
        splines = (self.mesh.splines(homogeneous(b) @ self.affine) for b in beta.split(2**13))
        return torch.cat([each.brightness(self.values).mean(1) for each in splines])

    def slopes(self, beta: Tensor) -> Tensor:
        """[point, ray, 2] the derivative of `at` by each ray's β."""
        splines = self.mesh.splines(homogeneous(beta) @ self.affine)
        return splines.gradient(splines.under_rays(self.values)) @ self.affine[:2].T / beta.shape[1]

    def shifted(self, x: float, y: float) -> "SplineSource":
        offset = self.affine[2] - self.affine.new_tensor([x, y]) @ self.affine[:2]
        return replace(self, affine=torch.cat([self.affine[:2], offset[None]]))
