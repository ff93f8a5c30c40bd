"""Preparing an observed lens: its light, its annulus, its source and its macro-model."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.ndimage import binary_dilation
from torch import Tensor

from ringfisher.analysis.fit import extent
from ringfisher.analysis.fit.lens_light import LensLight, LightFit, on_pixels
from ringfisher.analysis.fit.reconstruction import Image, Inversion, Reconstruction
from ringfisher.analysis.fit.refinement import MacroPrior, Refinement, refine
from ringfisher.errors import InputError
from ringfisher.fisher.priors import source_prior
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.settings.lenses import Lens
from ringfisher.model.lens.detector import PixelGrid
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.scene import whole_image
from ringfisher.model.source.resampling import resample

log = logging.getLogger(__name__)

# Rounds of the fit: the source's pixels as a share of the final ones, and the fall in χ² at
# which the round ends. A coarse source pulls a poor start in; each round's model sets the next
# one's lens light, annulus, source field and λ.
ROUNDS = ((0.5, 10.0), (0.75, 2.0), (1.0, 0.3))
# A given source is drawn on at least this many pixels, which makes the kernel its interpolation.
DRAWN_PIXELS = 256


@dataclass(frozen=True)
class Model:
    """What is known of the lens at some point of the preparation. Images are [y, x]."""

    macro: MacroModel
    light: LightFit | None
    radii: tuple[float, float]
    grid: SourceGrid
    source: Tensor
    arcs: np.ndarray  # the lensed source over the whole frame
    refinement: Refinement | None = None


class Preparation:
    def __init__(
        self,
        observed: ObservedLens,
        settings: Lens,
        subsamples: int,
        truncation: float,
        device: torch.device,
    ) -> None:
        self.observed, self.data, self.settings = observed, observed.data, settings
        self.subsamples, self.truncation, self.device = subsamples, truncation, device
        self.psf = self.tensor(self.data.psf)
        psf = on_pixels(self.data.psf, self.data.supersampling)
        self._light = LensLight(self.data.image.shape, self.data.pixel_scale, psf)
        scaled = observed.radius / observed.macro.einstein_radius
        self._ring = (scaled > extent.INNER) & (scaled < extent.OUTER)

    def tensor(self, array: Any) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), device=self.device)

    def detector(self, mask: np.ndarray) -> PixelGrid:
        return PixelGrid(self.data.pixel_scale, self.subsamples, self.tensor(mask))

    def mask(self, radii: tuple[float, float]) -> np.ndarray:
        r = self.observed.radius
        return self.data.usable & (r >= radii[0]) & (r <= radii[1])

    def model(self, multipoles: Sequence[int]) -> Model:
        start = MacroModel.from_polar(
            dict(self.observed.macro), multipoles, "cartesian", self.device
        )
        return self._given(start) if self.data.source else self._fitted(start)

    def _given(self, macro: MacroModel) -> Model:
        given = self.data.source
        assert given
        factor = -(-DRAWN_PIXELS // len(given.brightness))
        source = self.tensor(resample(given.brightness, factor * len(given.brightness)))
        grid = SourceGrid(len(source), given.width, given.centre)
        arcs = self._render(macro, grid, source)
        light = self._fit_light(self.data.image - arcs, None)
        return Model(macro, light, self._radii(self._weights(arcs)), grid, source, arcs)

    def _fitted(self, macro: MacroModel) -> Model:
        data, prior = self.data, MacroPrior.about(macro)
        light = self._light_without_arcs()
        for share, tolerance in ROUNDS:
            arcs = data.image - light.model if light else data.image
            weights = self._weights(arcs)
            radii = self._radii(weights)
            grid = self._source_grid(macro, weights * self.mask(radii), share)
            inversion = Inversion(self._image(arcs, light, radii, grid), macro)
            strength = inversion.best_strength()
            log.info("annulus %s, %s, λ = %.3g", radii, grid, strength)
            refinement = refine(inversion.solve(strength), prior, tolerance)
            fit = refinement.fit
            macro = replace(macro, fiducial=fit.inversion.macro.fiducial)
            if share < 1:
                lensed = self._render(macro, grid, fit.source)
                light = self._fit_light(data.image - lensed, light)
        final: Reconstruction = fit.inversion.solve(fit.inversion.best_strength())
        lensed = self._render(macro, grid, final.source)
        return Model(
            macro,
            light,
            radii,
            grid,
            final.source,
            lensed,
            replace(refinement.with_slope_error(), fit=final),
        )

    def _image(
        self, arcs: np.ndarray, light: LightFit | None, radii: tuple[float, float], grid: SourceGrid
    ) -> Image:
        mask = self.mask(radii)
        freedom = light.freedom(~mask)[:, mask] if light else np.zeros((0, mask.sum()))
        return Image(
            self.detector(mask),
            self.psf,
            self.data.supersampling,
            data=self.tensor(arcs[mask]),
            sigma=self.tensor(self.data.sigma[mask]),
            light=self.tensor(freedom.T),
            grid=grid,
            truncation=self.truncation,
            prior=partial(source_prior, self.settings.reconstruction),
            prior_mean=self.psf.new_zeros(grid.size, grid.size),
        )

    def _render(self, macro: MacroModel, grid: SourceGrid, source: Tensor) -> np.ndarray:
        frame, cells = self.detector(self.data.usable), self.data.supersampling
        image = whole_image(macro, frame, self.psf, cells, (grid, source), self.truncation)
        return image.cpu().numpy()

    def _fit_light(
        self, image: np.ndarray, last: LightFit | None, avoided: np.ndarray | bool = False
    ) -> LightFit | None:
        if not self.data.has_lens_light:
            return None
        start = np.tile([self.observed.macro.x0, self.observed.macro.y0, 0, 0], (2, 1))
        # Avoided pixels keep a little weight, or a Gaussian that hides among them could grow wild.
        sigma = np.hypot(self.data.sigma, avoided * (image + 30 * self.data.sigma))
        return self._light.fit(image, sigma, self.data.usable, last.shape if last else start)

    def _light_without_arcs(self) -> LightFit | None:
        """First without the ring where arcs are likely, then without the arcs that show up."""
        data = self.data
        avoided = abs(self.observed.radius / self.observed.macro.einstein_radius - 1.05) < 0.45
        light = self._fit_light(data.image, None, avoided)
        if light is None:
            return None
        bright = extent.significance(data.image - light.model, data.sigma, data.usable) > 2.5
        avoided = binary_dilation(bright, iterations=2) & self._ring
        return self._fit_light(data.image, light, avoided)

    def _weights(self, arcs: np.ndarray) -> np.ndarray:
        """[y, x] how far each pixel of the arcs stands above the limit of detection."""
        found = extent.significance(arcs, self.data.sigma, self.data.usable)
        weights = self._ring * (
            found - max(extent.DETECTION, extent.FAINTEST * found[self._ring].max())
        ).clip(min=0)
        if np.count_nonzero(weights) < 10:
            raise InputError(
                "No arcs stand out from the noise near the Einstein radius. Check einstein_radius, "
                "x0, y0 and pixel_scale, and that the noise map is of the kind stated."
            )
        return weights

    def _radii(self, weights: np.ndarray) -> tuple[float, float]:
        radius, wanted = self.observed.macro.einstein_radius, self.settings.annulus
        r_in, r_out = extent.annulus_radii(
            self.observed.radius.ravel(), weights.ravel(), radius, self.data.pixel_scale
        )
        radii = wanted.r_in or r_in, wanted.r_out or r_out
        if not (weights * self.mask(radii)).any():
            raise InputError(
                f"The annulus from {radii[0]:g}″ to {radii[1]:g}″ misses the arcs, which lie "
                f"between {r_in:g}″ and {r_out:g}″. Change the lens's annulus, or leave it out."
            )
        return radii

    def _source_grid(self, macro: MacroModel, weights: np.ndarray, share: float) -> SourceGrid:
        theta = self.detector(weights > 0).points()[self.tensor(weights > 0)]
        beta = (theta - macro.deflection(macro.fiducial, theta)).cpu().numpy()
        width, centre = extent.source_window(beta, weights[weights > 0])
        width = self.settings.source_fov or max(width, 4 * self.data.pixel_scale)
        return SourceGrid(round(share * self.settings.reconstruction.resolution), width, centre)
