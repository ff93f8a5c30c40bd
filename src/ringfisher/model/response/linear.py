"""The simulator's linear response, in one pass over the kernels."""

import torch
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.response.kernels import (
    Stencil,
    principal_widths,
    ragged_range,
    stencils,
    with_dark_border,
)
from ringfisher.model.response.response import Response
from ringfisher.model.response.simulator import Simulator
from ringfisher.progress import progress


def linearize(simulator: Simulator, source: Tensor) -> tuple[Tensor, Response, Tensor]:
    """The sky's image [cell], its response to deflections, and the sparse B [cell, y·size + x]."""
    rays, grid = simulator.rays, simulator.grid
    pixels, per_pixel = rays.beta.shape[:2]
    centre = grid.to_pixels(rays.beta).reshape(-1, 2)
    brightness = with_dark_border(source)
    light, gradient = torch.zeros_like(centre[:, 0]), torch.zeros_like(centre)
    row_lengths = torch.zeros(pixels, dtype=torch.long, device=source.device)
    columns, values = [row_lengths[:0].int()], [light[:0]]
    blocks = stencils(rays, grid, simulator.truncation)
    for stencil in progress(blocks, "kernels"):
        u, v = stencil.coordinates(centre[stencil.rays])
        weight = stencil.weights(u, v)
        seen = brightness.index_select(0, stencil.source_index())
        light[stencil.rays], gradient[stencil.rays] = _moments(stencil, weight, seen, u, v)
        column, value = _merge_rays(stencil, weight, per_pixel, row_lengths)
        columns.append(column)
        values.append(value)

    sensitivity = -gradient.reshape(rays.beta.shape) / (grid.pixel_scale * per_pixel)
    jacobian = sparse.from_rows(row_lengths, torch.cat(columns), torch.cat(values), grid.size**2)
    return light.reshape(pixels, per_pixel).mean(1), Response(rays.theta, sensitivity), jacobian


def render(simulator: Simulator, source: Tensor) -> Tensor:
    """The `image` of `linearize` alone, in half the time."""
    rays = simulator.rays
    centre = simulator.grid.to_pixels(rays.beta).reshape(-1, 2)
    brightness, light = with_dark_border(source), torch.zeros_like(centre[:, 0])
    for stencil in stencils(rays, simulator.grid, simulator.truncation):
        weight = stencil.weights(*stencil.coordinates(centre[stencil.rays]))
        seen = brightness.index_select(0, stencil.source_index())
        light[stencil.rays] = stencil.sum_rays(stencil.sum_runs(weight * seen))
    return light.reshape(rays.beta.shape[:2]).mean(1)


def _moments(
    stencil: Stencil, weight: Tensor, seen: Tensor, u: Tensor, v: Tensor
) -> tuple[Tensor, Tensor]:
    """Each ray's brightness s̄ = Σ w s, and its gradient ∂s̄/∂β = Σ w (s − s̄) Σ⁻¹ (x − β)."""
    light = stencil.sum_rays(stencil.sum_runs(weight * seen))
    excess = weight * (seen - stencil.spread(light[stencil.run_ray]))
    sigma_u, sigma_v = principal_widths(stencil.covariance)
    along_x = stencil.sum_rays(stencil.sum_runs(excess * u)) / sigma_u
    along_y = stencil.sum_rays(stencil.sum_runs(excess) * v) / sigma_v - stencil.slant * along_x
    return light, torch.stack([along_x, along_y], dim=-1)


def _merge_rays(
    stencil: Stencil, weight: Tensor, per_pixel: int, row_lengths: Tensor
) -> tuple[Tensor, Tensor]:
    """Average the kernels of each pixel's rays into rows of B, and count them in `row_lengths`.

    Runs of one pixel on one lattice row share a span, a dense buffer that covers them all.
    Spans come in the order of B's entries, so the entries themselves are never sorted.
    """
    size = stencil.size
    pixel = stencil.rays[stencil.run_ray] // per_pixel
    row = stencil.run_y.clamp(-1, size) + 1
    spans, span = torch.unique(pixel * (size + 2) + row, return_inverse=True)
    start = spans.scatter_reduce(0, span, stencil.run_start, "amin", include_self=False)
    run_stop = stencil.run_start + stencil.run_length
    length = spans.scatter_reduce(0, span, run_stop, "amax", include_self=False) - start
    owner, x = ragged_range(start, length)
    slot = stencil.x + stencil.spread((length.cumsum(0) - length - start)[span])
    total = weight.new_zeros(len(x)).scatter_add_(0, slot, weight)

    y = spans % (size + 2) - 1
    on_grid = ((y >= 0) & (y < size)).index_select(0, owner) & (x >= 0) & (x < size)
    keep = (on_grid & (total > 0)).nonzero()[:, 0]
    owner = owner.index_select(0, keep)
    row_lengths.index_add_(0, spans // (size + 2), torch.bincount(owner, minlength=len(spans)))
    column = x.index_select(0, keep) + (y * size).index_select(0, owner)
    return column.int(), total.index_select(0, keep) / per_pixel
