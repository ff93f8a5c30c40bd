"""One lens of a survey: observed with its galaxy's light, and solved as a fit would solve it.

The mass model is held at the truth, which spares the search for it. Its errors still count.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from ringfisher.analysis.limits.likelihood import HALF_MODE_MASSES, MASS_EDGES
from ringfisher.analysis.limits.places import sensitivity_of
from ringfisher.analysis.limits.rates import rates
from ringfisher.analysis.search.mock import correlated_noise
from ringfisher.analysis.search.significance import SignificanceMap
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.errors import InputError
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.refinement import MacroPrior
from ringfisher.fit.rounds import Plan, Rounds
from ringfisher.fit.solved import Round
from ringfisher.fit.start.first_bands import ON_LIGHT
from ringfisher.io.readers.instrument import noise_stamp, psf_kernel
from ringfisher.io.settings.haloes import HaloRelations
from ringfisher.io.settings.instrument import Detector
from ringfisher.io.settings.lenses import FitChoices, Macro, Reconstruction
from ringfisher.io.settings.limits import HaloModel, SurveyLens
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame, on_pixels
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.galaxy import first_shape
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.macro import MacroModel

# The frame's half-width is so many Einstein radii, and so many pixels more.
REACH, MARGIN = 2.2, 4
PICTURE_PIXELS, RAYS = 64, 4
# Nodes of the source along a side: for each pixel in θ_E, and their fewest and most.
NODES = 2.4, 20, 40
# The first takes its source's prior from the truth, and the second from the data, as a fit does.
PLANS = Plan(0.75, 2, 0), Plan(1.0, 2, 0, chooses=True)
PLACES = 128


@dataclass(frozen=True)
class Telescope:
    """What all the lenses of a survey share."""

    picture: np.ndarray
    detector: Detector
    macro: Macro
    cosmology: str
    haloes: HaloRelations
    model: HaloModel
    false_alarm_rate: float
    scale_radii: tuple[float, ...]
    device: torch.device

    def forecast(self, lens: SurveyLens, seed: list[int]) -> dict[str, Any]:
        """A lens that is too faint to fit detects nothing, and its `status` says so."""
        frame, macro, source, arcs = self.observed(lens, np.random.default_rng(seed))
        found = dict(lens) | {"arc_signal_to_noise": np.linalg.norm(arcs / frame.sigma)}
        try:
            last = self._solved(frame, macro, source)
        except InputError:
            nothing = np.zeros((len(HALF_MODE_MASSES), 2, len(MASS_EDGES) - 1))
            return found | {"status": "too faint", "threshold": math.nan, "rates": nothing}
        widths = self.macro.slope_prior, self.macro.multipole_prior
        prior = MacroPrior.about(macro, ON_LIGHT * lens.einstein_radius, *widths)
        posterior = Posterior.of(last.fit, prior)
        nulls = SignificanceMap.of(last, posterior, frame.image.shape, self.scale_radii).null_maxima
        level = threshold(self.false_alarm_rate, independent_places(nulls))
        areas = sensitivity_of(posterior, PLACES).detectable(level, noisy=True)
        sightline = Sightline(self.cosmology, lens.z_lens, lens.z_source)
        expected = rates(areas, self.model, Relations.along(sightline, self.haloes))
        return found | {"status": "ok", "threshold": level, "rates": expected}

    def observed(
        self, lens: SurveyLens, rng: np.random.Generator
    ) -> tuple[Frame, MacroModel, SplineSource, np.ndarray]:
        """The image in electrons, the truth, and its arcs without noise."""
        scale, noise = self.detector.pixel_scale, self.detector.noise
        assert noise and noise.sky is not None and noise.read_noise is not None
        side = 2 * (math.ceil(REACH * lens.einstein_radius / scale) + MARGIN)
        ones, stamp = np.ones((side, side)), noise_stamp(noise)
        frame = Frame(ones, ones, ones > 0, scale, self._psf, stamp)
        phi, phi_ext, towards = rng.uniform(0, math.tau, 3)
        x0, y0 = rng.uniform(-0.5, 0.5, 2) * scale
        values = dict(lens) | {"x0": x0, "y0": y0, "t": 1, "phi": phi, "phi_ext": phi_ext}
        macro = MacroModel.from_polar(values, self.macro.multipoles, "cartesian", self.device)
        offset, (picture, half_light) = lens.source_offset * lens.einstein_radius, self._source
        width = lens.source_radius / half_light
        brightness = picture * self._electrons(lens.source_magnitude) * (scale / width) ** 2
        centre = x0 + offset * math.cos(towards), y0 + offset * math.sin(towards)
        source = SplineSource.drawn(macro.fiducial.new_tensor(brightness), width, centre)
        sky = Cells.everywhere(frame, RAYS, self.device)
        arcs = frame.blur(sky.image(source.at(sky.traced(macro))))
        z = (sky.rays.cpu().numpy() - (x0, y0)) @ np.array([1, 1j]) * np.exp(-1j * phi)
        galaxy = de_vaucouleurs(z, lens.q, lens.einstein_radius).mean(1).reshape(side, side)
        galaxy *= self._electrons(lens.lens_magnitude) * scale**2
        light = arcs + frame.blur(galaxy) + galaxy * frame.beyond
        background = self._electrons(noise.sky) * scale**2 + noise.exposures * noise.read_noise**2
        sigma = np.sqrt(light.clip(min=0) + background)
        image = light + sigma * correlated_noise(stamp, side, rng)
        return replace(frame, image=image, sigma=sigma), macro, source, arcs

    def _solved(self, frame: Frame, macro: MacroModel, source: SplineSource) -> Round:
        wanted = NODES[0] * macro.value("einstein_radius") / frame.pixel_scale
        nodes = Reconstruction(resolution=round(float(np.clip(wanted, *NODES[1:]))))
        settings = FitChoices(reconstruction=nodes)
        rounds = Rounds(settings, [False], self.device, frees_psf=True)
        shape = first_shape(macro.centre.cpu().numpy(), [])
        models = [rounds.first_model(frame, macro, source, shape, RAYS)]
        for plan in PLANS:
            last = rounds.after(models, None, plan)
            models = last.models
        return last

    def _electrons(self, magnitude: float) -> float:
        noise = self.detector.noise
        assert noise and noise.exposure_time and noise.zero_point is not None
        return float(noise.exposure_time * 10 ** (0.4 * (noise.zero_point - magnitude)))

    @cached_property
    def _psf(self) -> np.ndarray:
        return on_pixels(*psf_kernel(self.detector.psf, self.detector.pixel_scale))

    @cached_property
    def _source(self) -> tuple[np.ndarray, float]:
        """The picture with a mean of 1, and its half-light radius over its width."""
        picture = resample(self.picture, PICTURE_PIXELS).clip(min=0)
        places = np.indices(picture.shape).reshape(2, -1)
        offsets = places - np.average(places, 1, picture.ravel())[:, None]
        half = np.quantile(np.hypot(*offsets), 0.5, weights=picture.ravel(), method="inverted_cdf")
        return picture / picture.mean(), max(float(half), 0.5) / PICTURE_PIXELS


def de_vaucouleurs(z: np.ndarray, q: float, radius: float) -> np.ndarray:
    """Per arcsec², of unit flux, at complex positions `z` along its axes. `radius` holds half."""
    b, r = 7.669, np.sqrt(q * z.real**2 + z.imag**2 / q)
    return np.exp(-b * (r / radius) ** 0.25) * b**8 / (math.pi * math.factorial(8) * radius**2)
