"""One lens and one source grid, linearised about the fiducial model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from tqdm import tqdm

from ringfisher import sparse
from ringfisher.basis.annulus import AnnulusBasis
from ringfisher.errors import InputError
from ringfisher.lens.detector import PixelGrid
from ringfisher.lens.mass_model import MassModel
from ringfisher.lens.optics import Optics
from ringfisher.lens.rays import Rays
from ringfisher.response.kernels import SourceGrid
from ringfisher.response.linear import LinearResponse, linearize
from ringfisher.response.modes import ModeResponse
from ringfisher.response.simulator import Simulator
from ringfisher.response.source_jacobian import SourceJacobian

# Numbers in one block of J: small enough that its temporaries are reused, not paged in afresh.
BLOCK_VALUES = 2**21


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

    @property
    def simulator(self) -> Simulator:
        return Simulator(self.lens.rays, self.grid, self.truncation)

    def linearize(self) -> tuple["Linearization", SourceJacobian]:
        response, on_sky = linearize(self.simulator, self.source)
        # Cells whose rays see no gradient respond to no deflection, and are dropped.
        live = response.sensitivity.flatten(1).any(dim=1)
        if not live.any():
            raise InputError(
                "No ray through the annulus reaches the source, so nothing responds to the lens. "
                "Put the annulus around the Einstein radius, or raise source.fov_kpc."
            )
        image = self.lens.optics.blur @ response.image
        sigma = self.noise(image)
        readout = self.lens.optics.readout(sigma)
        result = Linearization(
            detector=self.lens.detector,
            image=image,
            sigma=sigma,
            response=LinearResponse(**{name: part[live] for name, part in vars(response).items()}),
            readout=sparse.select_columns(readout, live),
            macro_columns=readout @ response.macro_columns,
            parameters=self.lens.rays.parameters,
        )
        return result, SourceJacobian(on_sky, readout)


@dataclass(frozen=True)
class Linearization:
    """All that the response to any deflection needs. Columns are whitened: in units of σ."""

    detector: PixelGrid
    image: Tensor  # [pixel]
    sigma: Tensor  # [pixel]
    response: LinearResponse
    readout: Tensor  # sparse [pixel, cell of `response`]
    macro_columns: Tensor  # [pixel, parameter]
    parameters: list[str]

    def whiten(self, on_sky: Tensor) -> Tensor:
        """[cell, column] → [pixel, column]: through the PSF, and divided by the noise."""
        return self._readout @ on_sky

    def mode_blocks(self, basis: AnnulusBasis, modes: range | None = None) -> Iterator[Tensor]:
        """J [pixel, mode], a few consecutive modes at a time."""
        modes = range(len(basis)) if modes is None else modes
        response = ModeResponse(self.response, basis)
        step = max(256, BLOCK_VALUES // max(self.readout.shape))
        for start in tqdm(range(0, len(modes), step), desc="modes", unit="block", delay=3):
            yield self.whiten(response.columns(modes[start : start + step]))

    def mode_columns(self, basis: AnnulusBasis) -> Tensor:
        """All of J [pixel, mode]."""
        return torch.cat(list(self.mode_blocks(basis)), dim=1)

    @cached_property
    def _readout(self) -> Tensor:
        return sparse.for_products(self.readout)
