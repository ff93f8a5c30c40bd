"""The source of a fit: cubic B-splines on a mesh that is finest where the source is brightest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.model.data.pixels import grid_points
from ringfisher.model.light.resampling import resample

# A picture is drawn on about this many pixels, between which it is then linear.
DRAWN_PIXELS = 256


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
        u = u.nan_to_num(-9).clamp(-3, self.side + 1.5).movedim(-1, 0).contiguous()
        first, width, four = u.floor(), self.side + 8, torch.arange(4, device=u.device)
        corner = ((first[0] + 3) * width + first[1] + 3).long()
        node = self._index.take((four[:, None] * width + four)[..., None, None] + corner)
        return Splines(node, u - first, stretch, self.axes)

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
    """The 4 × 4 splines under each ray. Rays come last, where sums over the rest are quick."""

    node: Tensor  # [4, 4, cell, ray]; one past the last where there is none
    fraction: Tensor  # [axis, cell, ray] of a step, beyond the second node
    stretch: Tensor  # [cell, ray, axis] steps per arcsec
    axes: Tensor

    @cached_property
    def value(self) -> Tensor:
        """[axis, 4, cell, ray]."""
        t, s = self.fraction, 1 - self.fraction
        return torch.stack([s**3, (3 * t - 6) * t * t + 4, (3 * s - 6) * s * s + 4, t**3], 1) / 6

    @property
    def weights(self) -> Tensor:
        """[4, 4, cell, ray]."""
        return self.value[0, :, None] * self.value[1]

    def under_rays(self, source: Tensor) -> Tensor:
        """[4, 4, cell, ray] from [node]."""
        return torch.nn.functional.pad(source, (0, 1)).take(self.node)

    def brightness(self, source: Tensor) -> Tensor:
        """[cell, ray] of the source [node]."""
        return ((self.under_rays(source) * self.value[1]).sum(1) * self.value[0]).sum(0)

    def gradient(self, coefficients: Tensor) -> Tensor:
        """[cell, ray, 2] by β, of splines with the `coefficients` [4, 4, cell, ray]."""
        t, s = self.fraction, 1 - self.fraction
        slope = torch.stack([-s * s, (3 * t - 4) * t, (4 - 3 * s) * s, t * t], 1) / 2
        along = [
            ((coefficients * second[1]).sum(1) * first[0]).sum(0)
            for first, second in ((slope, self.value), (self.value, slope))
        ]
        return (torch.stack(along, dim=-1) * self.stretch) @ self.axes.T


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

    @classmethod
    def of_pixels(
        cls, picture: np.ndarray, width: float, centre: tuple[float, float], device: torch.device
    ) -> "SplineSource":
        """From a square `picture` [y, x] of any size."""
        fine = resample(picture, -(-DRAWN_PIXELS // len(picture)) * len(picture))
        return cls.drawn(torch.as_tensor(fine, device=device), width, centre)

    def at(self, beta: Tensor) -> Tensor:
        """[point] the brightness, averaged over the rays that land at β [point, ray, 2]."""
        splines = (self.mesh.splines(homogeneous(b) @ self.affine) for b in beta.split(2**13))
        return torch.cat([each.brightness(self.values).mean(1) for each in splines])

    def slopes(self, beta: Tensor) -> Tensor:
        """[point, ray, 2] the derivative of `at` by each ray's β."""
        splines = self.mesh.splines(homogeneous(beta) @ self.affine)
        return splines.gradient(splines.under_rays(self.values)) @ self.affine[:2].T / beta.shape[1]

    def on_grid(self, width: float, centre: tuple[float, float], side: int) -> np.ndarray:
        """[y, x] at the centres of a square's pixels."""
        points = grid_points((side, side), width / side, self.values.device).reshape(-1, 1, 2)
        return self.at(points + points.new_tensor(centre)).reshape(side, side).cpu().numpy()

    def scaled(self, factor: float) -> "SplineSource":
        return replace(self, values=float(factor) * self.values)

    def shifted(self, x: float, y: float) -> "SplineSource":
        offset = self.affine[2] - self.affine.new_tensor([x, y]) @ self.affine[:2]
        return replace(self, affine=torch.cat([self.affine[:2], offset[None]]))
