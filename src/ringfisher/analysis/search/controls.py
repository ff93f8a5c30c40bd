"""A candidate's significance once the smooth lens has more freedom to explain the same data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringfisher.analysis.fit.evidence import Evidence
from ringfisher.analysis.fit.extra_light import ExtraLight
from ringfisher.analysis.fit.frame import Frame
from ringfisher.analysis.fit.psf_errors import psf_errors
from ringfisher.analysis.fit.refinement import MacroPrior, refine
from ringfisher.analysis.fit.rounds import Round
from ringfisher.analysis.search.refit import cost_of, significance_of
from ringfisher.model.lens.macro import SATELLITE

# Factors on the widths of the galaxy's prior, the source's nodes along a side, and the PSF's error.
BROADER, FINER, WORSE_PSF = 2.0, 1.3, 2.0
# In pixels: the Gaussian widths of the light that is tried at a candidate's place.
BLOB_WIDTHS = (0.5, 2.0)
# The fall of −2 ln Z that ends a control's refits.
TOLERANCE = 0.5


@dataclass(frozen=True)
class Controls:
    """Each refits the lens without the halo and with it, from the best of each so far."""

    last: Round
    fits: tuple[Evidence, Evidence]  # without and with, on the pixels of that round
    prior: MacroPrior  # with the halo's

    def multipoles(self) -> float:
        """With a broader prior on them, and on the galaxy's other parameters."""
        prior, names = self.prior, self.fits[1].mapping.macro.names
        factors = [1 if name.startswith((SATELLITE, "halo_")) else BROADER for name in names]
        broader = MacroPrior(prior.mean, prior.width * prior.width.new_tensor(factors))
        return replace(self, prior=broader)._significance(lambda fit: fit)

    def finer_source(self) -> float:
        mesh = self.fits[0].mapping.plane.mesh
        finer = replace(mesh, side=round(FINER * mesh.side))
        return self._significance(lambda fit: fit.adapted(finer))

    def psf(self) -> float:
        """With larger errors of it than the search allows, in the lens's light too."""
        model = self.last.model
        errors = [psf_errors(model.frame, x) for x in (model.arcs, model.light.families.sum(0))]
        return self._with(WORSE_PSF * np.concatenate(errors))

    def light(self) -> float:
        """With light, or dust, at the candidate's place."""
        without, with_halo = (fit.mapping.macro.fiducial for fit in self.fits)
        model, place = self.last.model, with_halo[len(without) :][:2].cpu().numpy()
        return self._with(model.arcs.max() * blobs(model.frame, place))

    def _with(self, images: np.ndarray) -> float:
        last, likelihood = self.last, self.last.fit.mapping.likelihood
        extra = ExtraLight.of(last.fitted, last.light, likelihood.sky, images)
        freed = extra.marginalised(likelihood)
        return self._significance(
            lambda fit: replace(fit, mapping=replace(fit.mapping, likelihood=freed))
        )

    def _significance(self, changed: Callable[[Evidence], Evidence]) -> float:
        counts = [len(fit.mapping.macro.names) for fit in self.fits]

        def cost(fit: Evidence, count: int) -> float:
            prior = MacroPrior(self.prior.mean[:count], self.prior.width[:count])
            best = refine(changed(fit), prior, TOLERANCE).fit.at_best_strength()
            return cost_of(best, prior, counts[0])

        without, with_halo = map(cost, self.fits, counts)
        return significance_of(without - with_halo)


def blobs(frame: Frame, place: np.ndarray) -> np.ndarray:
    """[width, y, x] of unit peak, through the PSF."""
    pixels = frame.distance(place) / frame.pixel_scale
    images = frame.blur(np.array([np.exp(-0.5 * (pixels / w) ** 2) for w in BLOB_WIDTHS]))
    return images / images.max(axis=(1, 2), keepdims=True).clip(min=1e-300)


def light_at(last: Round, place: np.ndarray) -> float:
    """The S/N of light at `place` that the round's model lacks; NaN where the image is masked."""
    frame, fit = last.fitted, last.fit
    if not frame.usable[frame.distance(place) < 1.5 * frame.pixel_scale].any():
        return math.nan
    extra = ExtraLight.of(frame, last.light, fit.mapping.likelihood.sky, blobs(frame, place))
    return float(extra.significance(fit).max())
