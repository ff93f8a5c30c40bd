"""A simulated lens with haloes in it, observed and fitted as a real one is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt

from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.readers.instrument import band_kernel, noise_stamp
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.readers.visibilities.dirty import read_array
from ringfisher.io.settings.geometry import Annulus, Redshifts
from ringfisher.io.settings.haloes import HaloRelations
from ringfisher.io.settings.instrument import Band, Detector
from ringfisher.io.settings.lenses import FitChoices, Macro, MacroParameters
from ringfisher.io.settings.search import InjectedHalo
from ringfisher.model import mock
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.psf import Psf
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.mesh import DRAWN_PIXELS, SplineSource
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.caustics_lens import CausticsLens
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.simulated import shot_noise, stated_sigma

# Along a cell's side. Between these, there is one for each of the source's pixels.
FEWEST_RAYS, MOST_RAYS = 4, 16


@dataclass(frozen=True)
class Injection:
    """The settings of a simulated lens, and the haloes that it is to have."""

    macro: Macro
    detector: Detector
    annulus: Annulus
    cosmology: str
    redshifts: Redshifts
    haloes: HaloRelations
    inject: Sequence[InjectedHalo]
    truncation: float | None  # r_t/r_s of those
    seed: int

    def fitted(
        self, lens: Lens, picture: np.ndarray, grid: SourceGrid, device: torch.device
    ) -> ObservedFit:
        """The fit knows the noise, the PSF and roughly the lens, but not the source."""
        (first, *others), (x0, y0) = self.observed(lens, picture, grid, device), lens.centre
        start = MacroParameters(x0=x0, y0=y0, einstein_radius=(hint := lens.einstein_radius))
        whole = ObservedLens(first, start, self.redshifts, (0, 0), hint, (), tuple(others))
        whole = replace(whole, neighbours=()) if first.interferometer else whole
        own = lens.deflector.with_priors() if isinstance(lens.deflector, CausticsLens) else None
        return fit_observed(whole, FitChoices(), self.macro, self.detector.subsamples, device, own)

    def observed(
        self, lens: Lens, picture: np.ndarray, grid: SourceGrid, device: torch.device
    ) -> list[Observation]:
        """Each band. The haloes act to all orders. An image is in units of the source's peak."""
        lens, rng = (
            Lens([*lens.parts, *map(self._halo, self.inject)]),
            np.random.default_rng(self.seed),
        )
        flux, side, bands = float(picture.mean()) * grid.width**2, min(grid.size, DRAWN_PIXELS), []
        source = SplineSource.of_pixels(resample(picture, side), grid.width, grid.centre, device)
        for name, band in self.detector.each.items():
            scale, psf = band.pixel_scale, Psf(*band_kernel(band))
            frame = Frame.blank(band.pixels, scale, psf, noise_stamp(band.noise))
            rays = math.ceil(scale / min(psf.supersampling, 2) * side / grid.width)
            arcs = Arcs.drawn(frame, lens, source, min(max(rays, FEWEST_RAYS), MOST_RAYS)).image
            if self.detector.visibilities:
                return [
                    read_array(self.detector.visibilities, scale, arcs * scale**2 / flux, [], rng)
                ]
            noise = shot_noise(band.noise, scale, flux) or partial(self._sigma, band)
            seen = mock.observed(frame, arcs, noise, rng)
            data = Observation(seen.image, seen.sigma, seen.usable, scale, *band_kernel(band), [])
            bands.append(
                replace(data, has_lens_light=False, correlation=seen.correlation, name=name)
            )
        return bands

    def _halo(self, wanted: InjectedHalo) -> Halo:
        sightline = Sightline(self.cosmology, self.redshifts.lens, self.redshifts.source)
        mass, z = np.array([wanted.mass]), np.array([wanted.redshift or sightline.z_lens])
        usual = Relations.along(sightline, self.haloes).concentration(mass, z)
        origin, c = torch.zeros(1, 2, dtype=torch.float64), wanted.concentration or usual[0]
        one = Haloes.from_masses(origin, mass, np.array([c]), sightline.distances(z))
        scales = float(one.scale_convergence), float(one.scale_radius), self.truncation
        return replace(Halo.of((wanted.x, wanted.y), *scales), lever=float(sightline.lever(z)[0]))

    def _sigma(self, band: Band, image: np.ndarray) -> np.ndarray:
        """A map need be known only in the annulus."""
        mask, sigma = self.annulus.mask(band.pixels, band.pixel_scale), np.zeros_like(image)
        sigma[mask] = stated_sigma(band.noise, mask)
        return sigma[tuple(distance_transform_edt(~mask, None, False, True))]
