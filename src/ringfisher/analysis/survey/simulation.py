"""One lens of a survey: observed with its galaxy's light, and solved as a fit would solve it.

The mass model is held at the truth, which spares the search for it. Its errors still count.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from ringfisher.analysis.limits.places import sensitivity_of
from ringfisher.analysis.limits.reach import Reach
from ringfisher.analysis.search.significance import SignificanceMap
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.errors import InputError
from ringfisher.fit.band import Band
from ringfisher.fit.observed import Framing, ObservedFit
from ringfisher.fit.rounds import fit_round
from ringfisher.io.readers.instrument import noise_stamp, psf_kernel
from ringfisher.io.settings.haloes import HaloRelations
from ringfisher.io.settings.instrument import Detector
from ringfisher.io.settings.lenses import FitChoices, Macro, Reconstruction
from ringfisher.io.settings.limits import HaloModel, SurveyLens
from ringfisher.model import accuracy, mock
from ringfisher.model.cosmology import Sightline
from ringfisher.model.data.frame import Frame
from ringfisher.model.data.noise import electrons, exposure_noise
from ringfisher.model.data.psf import Psf
from ringfisher.model.haloes.relations import Relations
from ringfisher.model.light.arcs import Arcs
from ringfisher.model.light.galaxy import first_shape
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.resampling import resample
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model

# Pixels by which the frame reaches beyond the map.
MARGIN = 4
PICTURE_PIXELS, RAYS = 64, 4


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
    threshold_factors: tuple[float, ...] = (1.0,)

    def forecast(self, lens: SurveyLens, seed: list[int]) -> dict[str, Any]:
        """A lens that is too faint to fit detects nothing, and its `status` says so."""
        ratio, fit = self.solved(lens, seed)
        found = dict(lens) | {"arc_signal_to_noise": ratio}
        relations = Relations.along(
            Sightline(self.cosmology, lens.z_lens, lens.z_source), self.haloes
        )
        if not fit:
            nothing = Reach.blind(self.model, relations)
            return found | {"status": "too faint", "threshold": math.nan, "reach": nothing}
        level, sensitivity = self.threshold(fit), sensitivity_of(fit, accuracy.SURVEY_PLACES)
        each = [sensitivity.detectable(level * f, noisy=True) for f in self.threshold_factors]
        areas = replace(each[0], table=np.mean([one.table for one in each], axis=0))
        reach = Reach.of(areas.of, self.model, relations)
        return found | {"status": "ok", "threshold": level, "reach": reach}

    def solved(self, lens: SurveyLens, seed: list[int]) -> tuple[float, ObservedFit | None]:
        """The arcs' S/N, and their fit unless they are too faint."""
        frame, truth, arcs = self.observed(lens, np.random.default_rng(seed))
        ratio = float(np.linalg.norm(arcs.image / frame.sigma))
        try:
            first = Band.first(frame, truth, [arcs.source], first_shape(truth.centre), RAYS)
            return ratio, _held(first)
        except InputError:
            return ratio, None

    def threshold(self, fit: ObservedFit) -> float:
        nulls = SignificanceMap.of(fit, self.scale_radii).null_maxima
        return threshold(self.false_alarm_rate, independent_places(nulls))

    def observed(self, lens: SurveyLens, rng: np.random.Generator) -> tuple[Frame, Lens, Arcs]:
        """The image in electrons, and the truth."""
        scale, noise = self.detector.pixel_scale, self.detector.noise
        assert noise
        side = 2 * (math.ceil(accuracy.MAP_RADIUS * lens.einstein_radius / scale) + MARGIN)
        frame = Frame.blank(side, scale, self._psf, noise_stamp(noise))
        phi, phi_ext, towards = rng.uniform(0, math.tau, 3)
        x0, y0 = rng.uniform(-0.5, 0.5, 2) * scale
        values = dict(lens) | {"x0": x0, "y0": y0, "t": 1, "phi": phi, "phi_ext": phi_ext}
        truth = macro_model(values, self.macro)
        offset, (picture, half_light) = lens.source_offset * lens.einstein_radius, self._source
        width = lens.source_radius / half_light
        brightness = picture * electrons(noise, lens.source_magnitude) * (scale / width) ** 2
        centre = x0 + offset * math.cos(towards), y0 + offset * math.sin(towards)
        source = SplineSource.drawn(torch.as_tensor(brightness, device=self.device), width, centre)
        arcs = Arcs.drawn(frame, truth, source, RAYS)
        galaxy = electrons(noise, lens.lens_magnitude) * mock.de_vaucouleurs(frame, truth, RAYS)
        sigma = partial(exposure_noise, noise, pixel_scale=scale, gain=1.0)
        return mock.observed(frame, arcs.image, sigma, rng, galaxy), truth, arcs

    @cached_property
    def _psf(self) -> Psf:
        return Psf(*psf_kernel(self.detector.psf, self.detector.pixel_scale))

    @cached_property
    def _source(self) -> tuple[np.ndarray, float]:
        """The picture with a mean of 1, and its half-light radius over its width."""
        picture = resample(self.picture, PICTURE_PIXELS).clip(min=0)
        places = np.indices(picture.shape).reshape(2, -1)
        offsets = places - np.average(places, 1, picture.ravel())[:, None]
        half = np.quantile(np.hypot(*offsets), 0.5, weights=picture.ravel(), method="inverted_cdf")
        return picture / picture.mean(), max(float(half), 0.5) / PICTURE_PIXELS


def _held(band: Band) -> ObservedFit:
    each, fewest, most = accuracy.SURVEY_NODES
    nodes = np.clip(each * band.lens.einstein_radius / band.frame.resolution, fewest, most)
    choices = FitChoices(reconstruction=Reconstruction(resolution=round(float(nodes))))
    first, second = accuracy.SURVEY_PLANS
    fit = fit_round(fit_round([band], choices, first, True).bands, choices, second, True)
    return replace(fit, framing=Framing(map_shape=band.frame.image.shape))
