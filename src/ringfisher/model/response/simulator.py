"""The differentiable simulator: the image as a function of the source, and of where rays land."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ringfisher.model.response.kernels import SourceGrid, stencils, with_dark_border
from ringfisher.model.response.rays import Rays


@dataclass(frozen=True)
class Simulator:
    """d_i = mean over pixel i's rays of the kernel-weighted source.

    The kernels move with the rays, and keep the shape and the support that they have for the
    fiducial `rays`. That makes the image smooth in every argument, and good for ray shifts well
    below a kernel's width; for a larger change, trace new rays.
    """

    rays: Rays
    grid: SourceGrid
    truncation: float

    def renderer(self, beta: Tensor) -> Callable[[Tensor], Tensor]:
        """The linear map from a source [y, x] to the image [pixel], for rays that land at β."""
        pixels, per_pixel = self.rays.beta.shape[:2]
        centre = self.grid.to_pixels(beta.reshape(-1, 2))
        blocks = [
            (
                stencil.spread(stencil.rays[stencil.run_ray] // per_pixel).int(),
                stencil.source_index().int(),
                stencil.weights(*stencil.coordinates(centre[stencil.rays])) / per_pixel,
            )
            for stencil in stencils(self.rays, self.grid, self.truncation)
        ]
        # One gather for all blocks: the adjoint of each would fill a whole source grid.
        pixel, index, weight = (torch.cat(parts) for parts in zip(*blocks, strict=True))

        def render(source: Tensor) -> Tensor:
            light = weight * with_dark_border(source).index_select(0, index)
            return light.new_zeros(pixels).index_add(0, pixel, light)

        return render
