"""A lens, a source on a grid and a detector, ready to be linearised as the paper does it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.errors import InputError
from ringfisher.model import sparse
from ringfisher.model.data.noise import PixelNoise
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.data.psf import Psf
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linear import linearize, render
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.rays import Rays
from ringfisher.model.response.response import Response
from ringfisher.model.response.simulator import Simulator
from ringfisher.model.response.source_jacobian import SourceJacobian


@dataclass(frozen=True)
class TracedLens:
    lens: Lens
    detector: PixelGrid
    psf: Psf
    rays: Rays  # through the cells of the PSF's matrix

    @classmethod
    def trace(
        cls, lens: Lens, detector: PixelGrid, psf: Psf, parametrization: str | None = "cartesian"
    ) -> "TracedLens":
        return cls(lens, detector, psf, Rays.trace(lens, psf.matrix(detector)[0], parametrization))

    @cached_property
    def blur(self) -> Tensor:
        """Sparse [pixel, cell]."""
        return self.psf.matrix(self.detector)[1]


@dataclass(frozen=True)
class Scene:
    traced: TracedLens
    grid: SourceGrid
    picture: np.ndarray  # [y, x] of any size
    truncation: float
    noise: PixelNoise
    shot_noise: Callable[[np.ndarray], np.ndarray] | None = None  # σ, if it depends on the image
    extra_columns: Tensor | None = None  # [pixel, n] more light with free amplitudes
    free_position: bool = False  # whether the source can move as a whole, at no cost in its prior

    @cached_property
    def source(self) -> Tensor:
        """[y, x] on the grid."""
        device = self.noise.sigma.device
        return torch.as_tensor(resample(self.picture, self.grid.size), device=device)

    @property
    def simulator(self) -> Simulator:
        return Simulator(self.traced.rays, self.grid, self.truncation)

    def linearize(self) -> tuple[Linearization, SourceJacobian]:
        rays, blur, noise = self.traced.rays, self.traced.blur, self.noise
        if not all(part.isfinite().all() for part in (rays.footprint, rays.macro_derivatives)):
            raise InputError(
                "The lens's deflection or its derivatives are not finite. Give it redshifts if it "
                "needs them, and an ellipticity in (q, phi) form if it is round."
            )
        sky, response, by_source = linearize(self.simulator, self.source)
        # Cells whose rays see no gradient respond to no deflection, and are dropped.
        live = response.sensitivity.flatten(1).any(dim=1)
        if not live.any():
            raise InputError(
                "No ray through the annulus reaches the source, so nothing responds to the lens. "
                "Put the annulus around the Einstein radius, or raise source.fov_kpc."
            )
        image = blur @ sky
        if self.shot_noise:
            noise = replace(noise, sigma=image.new_tensor(self.shot_noise(image.cpu().numpy())))
        instrument = sparse.product(noise.whitening, blur)
        extra = image.new_zeros(len(image), 0) if self.extra_columns is None else self.extra_columns
        if self.free_position:
            extra = torch.cat([extra, blur @ response.sensitivity.sum(1)], dim=1)
        kept = rays.theta[live], response.sensitivity[live], sparse.select_columns(instrument, live)
        result = Linearization(
            lens=self.traced.lens,
            bands=[noise],
            image=image,
            response=Response(*kept),
            macro_columns=instrument @ response.on_sky(rays.macro_derivatives),
            parameters=rays.parameters,
            extra_columns=noise.whitening @ extra,
            constant_source=instrument @ (by_source @ image.new_ones(by_source.shape[1], 1)),
        )
        return result, SourceJacobian(by_source, instrument)

    def image(self, shift: Tensor | float = 0.0) -> Tensor:
        """[pixel] if all rays were deflected by `shift` [2] more."""
        rays = replace(self.traced.rays, beta=self.traced.rays.beta - shift)
        return self.traced.blur @ render(replace(self.simulator, rays=rays), self.source)

    def whole_image(self) -> Tensor:
        """[y, x] in every pixel of the detector, whatever its mask."""
        own = self.traced
        frame = replace(own.detector, mask=torch.ones_like(own.detector.mask))
        whole = replace(self, traced=TracedLens.trace(own.lens, frame, own.psf, None))
        return frame.image(whole.image())


@dataclass(frozen=True)
class FittedScene:
    """One band of an observed lens, before it has rays or a resolution. Its source's peak is 1."""

    lens: Lens
    psf: Psf
    noise: PixelNoise
    grid: SourceGrid
    picture: np.ndarray  # [y, x]
    arcs: Tensor  # [pixel] the data less the unlensed light
    light: Tensor  # [pixel, n] that light's free images

    def traced(self, parametrization: str, subsamples: int) -> TracedLens:
        detector = replace(self.noise.detector, subsamples=subsamples)
        return TracedLens.trace(self.lens, detector, self.psf, parametrization)

    def scene(self, traced: TracedLens, resolution: int, truncation: float) -> Scene:
        grid = replace(self.grid, size=resolution)
        # A prior charges heavily for moving a noisy source, which would show any distant halo.
        return Scene(traced, grid, self.picture, truncation, self.noise, None, self.light, True)
