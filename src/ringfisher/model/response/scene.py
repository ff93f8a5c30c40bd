"""A lens, a source and a detector, ready to be linearised."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.errors import InputError
from ringfisher.model import sparse
from ringfisher.model.data.noise import PixelNoise, white
from ringfisher.model.data.optics import Optics
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import MassModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import LinearResponse, linearize, render
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.rays import Rays
from ringfisher.model.response.simulator import Simulator
from ringfisher.model.response.source_jacobian import SourceJacobian


@dataclass(frozen=True)
class TracedLens:
    detector: PixelGrid
    psf: Tensor  # [y, x]
    supersampling: int
    rays: Rays  # through the sky cells of `optics`

    @classmethod
    def trace(
        cls, macro: MassModel, detector: PixelGrid, psf: Tensor, supersampling: int
    ) -> "TracedLens":
        sky = Optics.with_psf(detector, psf, supersampling).sky
        return cls(detector, psf, supersampling, Rays.trace(macro, sky))

    @cached_property
    def optics(self) -> Optics:
        return Optics.with_psf(self.detector, self.psf, self.supersampling)


@dataclass(frozen=True)
class Scene:
    """A traced lens with a source on a grid, and the noise of its image."""

    lens: TracedLens
    grid: SourceGrid
    source: Tensor  # [y, x]
    truncation: float
    noise: Callable[[Tensor], Tensor]  # σ [pixel], given the fiducial image [pixel]
    extra_columns: Tensor | None = None  # [pixel, n] more light with free amplitudes
    free_position: bool = False  # whether the source can move as a whole, at no cost in its prior
    correlation: np.ndarray = field(default_factory=white)  # [y, x] the noise's stamp ρ
    beam: np.ndarray | None = None  # an interferometer's, as `PixelNoise` has it

    @property
    def simulator(self) -> Simulator:
        return Simulator(self.lens.rays, self.grid, self.truncation)

    def linearize(self) -> tuple[Linearization, SourceJacobian]:
        rays = self.lens.rays
        if not all(part.isfinite().all() for part in (rays.footprint, rays.macro_derivatives)):
            raise InputError(
                "The lens's deflection or its derivatives are not finite. Give it redshifts if it "
                "needs them, and an ellipticity in (q, phi) form if it is round."
            )
        response, on_sky = linearize(self.simulator, self.source)
        # Cells whose rays see no gradient respond to no deflection, and are dropped.
        live = response.sensitivity.flatten(1).any(dim=1)
        if not live.any():
            raise InputError(
                "No ray through the annulus reaches the source, so nothing responds to the lens. "
                "Put the annulus around the Einstein radius, or raise source.fov_kpc."
            )
        image = self.lens.optics.blur @ response.image
        noise = PixelNoise(self.lens.detector, self.noise(image), self.correlation, self.beam)
        readout = sparse.product(noise.whitening, self.lens.optics.blur)
        extra = image.new_zeros(len(image), 0) if self.extra_columns is None else self.extra_columns
        if self.free_position:
            extra = torch.cat([extra, self.lens.optics.blur @ response.sensitivity.sum(1)], dim=1)
        result = Linearization(
            bands=[noise],
            image=image,
            response=LinearResponse(**{name: part[live] for name, part in vars(response).items()}),
            readout=sparse.select_columns(readout, live),
            macro_columns=readout @ response.macro_columns,
            parameters=self.lens.rays.parameters,
            extra_columns=noise.whitening @ extra,
            constant_source=readout @ (on_sky @ image.new_ones(on_sky.shape[1], 1)),
        )
        return result, SourceJacobian(on_sky, readout)


def whole_image(
    macro: MassModel,
    detector: PixelGrid,
    psf: Tensor,
    supersampling: int,
    source: tuple[SourceGrid, Tensor],
    truncation: float,
) -> Tensor:
    """[y, x] the lensed source in every pixel of `detector`, whatever its mask."""
    frame = replace(detector, mask=torch.ones_like(detector.mask))
    optics, (grid, brightness) = Optics.with_psf(frame, psf, supersampling), source
    simulator = Simulator(Rays.trace(macro, optics.sky, derivatives=False), grid, truncation)
    return frame.image(optics.blur @ render(simulator, brightness))
