"""Adaptive Gaussian kernels: which source pixels each ray collects, and with what weight.

A ray landing at β gives the source pixel at x the weight exp(−ρ²/2), where
ρ² = (x − β)ᵀ Σ⁻¹ (x − β) ≤ truncation² and Σ = A Σ_θ Aᵀ + Δβ²/6. Weights are normalised over
the unbounded lattice, so the sky beyond the source grid counts as dark.

Lengths in this module are in source pixels, from the centre of pixel [0, 0].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.model.device import block_size
from ringfisher.model.response.rays import Rays

# Entries per block: large enough to amortise torch's overhead, small enough to stay in cache.
BLOCK_ENTRIES = 300_000


@dataclass(frozen=True)
class SourceGrid:
    """size × size pixels."""

    size: int
    width: float  # arcsec
    centre: tuple[float, float] = (0.0, 0.0)  # (x, y) arcsec

    @property
    def pixel_scale(self) -> float:
        return self.width / self.size

    def to_pixels(self, beta: Tensor) -> Tensor:
        return (beta - beta.new_tensor(self.centre)) / self.pixel_scale + (self.size - 1) / 2


@dataclass(frozen=True)
class Stencil:
    """The lattice points under the kernels of a block of rays.

    They come in runs: a run is the stretch of one lattice row inside one ray's ellipse.
    """

    size: int  # of the source grid
    rays: Tensor  # [ray] index among all rays, flattened
    covariance: Tensor  # [ray, 2, 2]
    run_ray: Tensor  # [run] index into `rays`
    run_y: Tensor  # [run]
    run_start: Tensor  # [run] first x
    run_length: Tensor  # [run]
    run: Tensor  # [entry] index of the entry's run
    x: Tensor  # [entry]

    @property
    def slant(self) -> Tensor:
        """[ray] Σ_xy/Σ_yy: how far the middle of a run moves from one row to the next."""
        return self.covariance[:, 0, 1] / self.covariance[:, 1, 1]

    def coordinates(self, centre: Tensor) -> tuple[Tensor, Tensor]:
        """u [entry] and v [run] with ρ² = u² + v², for kernels centred on `centre` [ray, 2]."""
        sigma_u, sigma_v = principal_widths(self.covariance)
        dy = self.run_y - centre[self.run_ray, 1]
        middle = centre[self.run_ray, 0] + self.slant[self.run_ray] * dy
        u = (self.x - self.spread(middle)) * self.spread(1 / sigma_u[self.run_ray])
        return u, dy / sigma_v[self.run_ray]

    def spread(self, per_run: Tensor) -> Tensor:
        """[run] → [entry]."""
        return per_run.index_select(0, self.run)

    def sum_runs(self, per_entry: Tensor) -> Tensor:
        """[entry] → [run]."""
        return per_entry.new_zeros(len(self.run_ray)).scatter_add(0, self.run, per_entry)

    def sum_rays(self, per_run: Tensor) -> Tensor:
        """[run] → [ray]."""
        return per_run.new_zeros(len(self.rays)).scatter_add(0, self.run_ray, per_run)

    def weights(self, u: Tensor, v: Tensor) -> Tensor:
        """[entry] weights that sum to one for each ray."""
        along_run, of_run = torch.exp(-0.5 * u * u), torch.exp(-0.5 * v * v)
        total = self.sum_rays(self.sum_runs(along_run) * of_run)
        return along_run * self.spread(of_run / total[self.run_ray])

    def source_index(self) -> Tensor:
        """[entry] index into a source flattened by `with_dark_border`."""
        row = (self.run_y.clamp(-1, self.size) + 1) * (self.size + 2) + 1
        return self.x.clamp(-1, self.size) + self.spread(row)


def with_dark_border(source: Tensor) -> Tensor:
    """[y, x] → flat, with one dark pixel all round that stands for the rest of the sky."""
    return torch.nn.functional.pad(source, (1, 1, 1, 1)).flatten()


def principal_widths(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """The standard deviation of x at fixed y, and that of y."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    return torch.sqrt(xx - xy**2 / yy), yy.sqrt()


def ragged_range(start: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
    """All of range(start[i], start[i] + length[i]), joined: each value's i, and the values."""
    owner = torch.repeat_interleave(length)
    shift = start - (length.cumsum(0) - length)
    return owner, torch.arange(len(owner), device=start.device) + shift.index_select(0, owner)


def stencils(rays: Rays, grid: SourceGrid, truncation: float) -> Iterator[Stencil]:
    """The kernels that can reach the source grid, in blocks of whole detector pixels."""
    centre = grid.to_pixels(rays.beta).reshape(-1, 2)
    interpolation = torch.eye(2, dtype=centre.dtype, device=centre.device) / 6
    covariance = rays.footprint.reshape(-1, 2, 2) / grid.pixel_scale**2 + interpolation
    reach = truncation * covariance.diagonal(dim1=1, dim2=2).sqrt()
    near = ((centre + reach >= 0) & (centre - reach <= grid.size - 1)).all(dim=1)
    sigma_u, sigma_v = principal_widths(covariance)
    entries = near * torch.pi * truncation**2 * sigma_u * sigma_v
    per_pixel = rays.beta.shape[1]
    block = entries.reshape(-1, per_pixel).sum(1).cumsum(0) // block_size(
        BLOCK_ENTRIES, centre.device
    )
    index = near.nonzero()[:, 0]
    _, counts = torch.unique_consecutive(block[index // per_pixel], return_counts=True)
    for chosen in index.split(counts.tolist()) if len(index) else ():
        yield _stencil(grid.size, chosen, centre[chosen], covariance[chosen], truncation)


def _stencil(
    size: int, rays: Tensor, centre: Tensor, covariance: Tensor, truncation: float
) -> Stencil:
    def integers_within(middle: Tensor, reach: Tensor) -> tuple[Tensor, Tensor]:
        first = torch.ceil(middle - reach).long()
        return first, torch.floor(middle + reach).long() - first + 1

    sigma_u, sigma_v = principal_widths(covariance)
    ray, y = ragged_range(*integers_within(centre[:, 1], truncation * sigma_v))
    dy = y - centre[ray, 1]
    middle = centre[ray, 0] + (covariance[:, 0, 1] / covariance[:, 1, 1])[ray] * dy
    half_chord = sigma_u[ray] * (truncation**2 - (dy / sigma_v[ray]) ** 2).clamp(min=0).sqrt()
    start, length = integers_within(middle, half_chord)
    return Stencil(size, rays, covariance, ray, y, start, length, *ragged_range(start, length))
