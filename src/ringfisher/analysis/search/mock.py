"""A simulated lens with haloes in it, observed and fitted as a real one is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft
from scipy.ndimage import distance_transform_edt

from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.progress import Progress
from ringfisher.io.readers.instrument import band_kernel, mapped_sigma, noise_stamp
from ringfisher.io.readers.observation import Observation
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.readers.visibilities.dirty import read_array
from ringfisher.io.settings.geometry import Annulus, Redshifts
from ringfisher.io.settings.haloes import HaloRelations
from ringfisher.io.settings.instrument import REAL_NOISE_TRUNCATION, Band, Detector
from ringfisher.io.settings.lenses import Lens, Macro, MacroParameters
from ringfisher.io.settings.search import InjectedHalo
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.noise import floored
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.halo import PerturbedModel, Perturber
from ringfisher.model.mass.macro import MacroModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import whole_image
from ringfisher.model.response.scenes import exposure_noise, macro_model


@dataclass(frozen=True)
class Mock:
    """The settings of a simulated lens, and the haloes that it is to have."""

    lens: MacroParameters
    macro: Macro
    detector: Detector
    annulus: Annulus
    cosmology: str
    redshifts: Redshifts
    haloes: HaloRelations
    inject: Sequence[InjectedHalo]
    truncation: float | None  # r_t/r_s of those
    seed: int

    def fitted(self, picture: np.ndarray, grid: SourceGrid, device: torch.device) -> Progress:
        """The fit knows the noise, the PSF and roughly the lens, but not the source."""
        (first, *others), stated = self.observed(picture, grid, device), self.lens
        start = MacroParameters(x0=stated.x0, y0=stated.y0, einstein_radius=stated.einstein_radius)
        hint = stated.einstein_radius
        lens = ObservedLens(first, start, self.redshifts, (0, 0), hint, (), tuple(others))
        fit = fit_observed(lens, Lens(), self.macro, self.detector.subsamples, device)
        return Progress.of(fit)

    def observed(
        self, picture: np.ndarray, grid: SourceGrid, device: torch.device
    ) -> list[Observation]:
        """Each band. The haloes act to all orders. An image is in units of the source's peak."""
        model, rng, bands = self._model(device), np.random.default_rng(self.seed), []
        flux = float(picture.mean()) * grid.width**2
        for name, band in self.detector.each.items():
            scale, usable = band.pixel_scale, np.ones((band.pixels,) * 2, dtype=bool)
            (psf, supersampling), stamp = band_kernel(band), noise_stamp(band.noise)
            image = whole_image(
                model,
                PixelGrid(scale, self.detector.subsamples, torch.as_tensor(usable, device=device)),
                model.fiducial.new_tensor(psf),
                supersampling,
                (grid, model.fiducial.new_tensor(resample(picture, grid.size))),
                max(self.detector.kernel_truncation, REAL_NOISE_TRUNCATION),
            )
            if self.detector.visibilities:
                sky = image.cpu().numpy() * scale**2 / flux
                return [read_array(self.detector.visibilities, scale, sky, [], rng)]
            sigma = self._sigma(band, image, flux)
            noisy = image.cpu().numpy() + sigma * correlated_noise(stamp, len(usable), rng)
            data = Observation(noisy, sigma, usable, scale, psf, supersampling, [], name=name)
            bands.append(replace(data, has_lens_light=False, correlation=stamp))
        return bands

    def _model(self, device: torch.device) -> MacroModel:
        model = macro_model(self.lens, self.macro, device)
        sightline = Sightline(self.cosmology, self.redshifts.lens, self.redshifts.source)
        relations = Relations.along(sightline, self.haloes)
        profile = "truncated_nfw" if self.truncation else "nfw"
        for halo in self.inject:
            place, mass = model.fiducial.new_tensor([halo.x, halo.y]), np.array([halo.mass])
            z = np.array([halo.redshift or sightline.z_lens])
            c = np.array([halo.concentration or relations.concentration(mass, z)[0]])
            one = Haloes.from_masses(place[None], mass, c, sightline.distances(z))
            scales = float(one.scale_convergence), float(one.scale_radius), self.truncation or 1
            kind = Perturber(profile, aperture=1.0, lever=float(sightline.lever(z)[0]))
            model = PerturbedModel.of(model, kind, kind.parameters(place, *scales))
        return model

    def _sigma(self, detector: Band, image: torch.Tensor, flux: float) -> np.ndarray:
        noise = detector.noise
        assert noise
        if noise.exposure_time:
            return exposure_noise(noise, image, detector.pixel_scale, flux).cpu().numpy()
        sigma = np.full(image.shape, noise.sigma or 1.0)
        if noise.map:  # which need be known only in the annulus
            mask = self.annulus.mask(detector.pixels, detector.pixel_scale)
            sigma[mask] = mapped_sigma(noise.map, mask)
            sigma = sigma[tuple(distance_transform_edt(~mask, None, False, True))]
        return sigma


def correlated_noise(stamp: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    """[side, side] with the autocovariance `stamp`."""
    rho = fft.fftshift(floored(stamp))
    size = (side + len(rho),) * 2
    spectrum = abs(fft.rfft2(rho, size))
    return fft.irfft2(fft.rfft2(rng.standard_normal(size)) * spectrum**0.5, size)[:side, :side]
