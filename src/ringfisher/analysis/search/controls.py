"""A candidate's significance once the smooth lens has more freedom to explain the same data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ringfisher.analysis.search.refit import cost_of, significance_of
from ringfisher.fit.extra_light import ExtraLight
from ringfisher.fit.joint import Joint
from ringfisher.fit.model import Model
from ringfisher.fit.refinement import MacroPrior, refine
from ringfisher.fit.solved import Round
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.unlensed import psf_errors
from ringfisher.model.mass.macro import SATELLITE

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
    fits: tuple[Joint, Joint]  # without and with, on the pixels of that round
    prior: MacroPrior  # with the halo's

    def multipoles(self) -> float:
        """With a broader prior on them, and on the galaxy's other parameters."""
        prior, names = self.prior, self.fits[1].macro.names
        factors = [1 if name.startswith((SATELLITE, "halo_")) else BROADER for name in names]
        broader = MacroPrior(prior.mean, prior.width * prior.width.new_tensor(factors))
        return replace(self, prior=broader)._significance(lambda fit: fit)

    def finer_source(self) -> float:
        return self._significance(lambda fit: fit.adapted(FINER))

    def psf(self) -> float:
        """With larger errors of it than the search allows, in the lens's light too."""

        def errors(model: Model) -> np.ndarray:
            images = model.arcs, model.light.families.sum(0)
            return WORSE_PSF * np.concatenate([psf_errors(model.frame, x) for x in images])

        return self._with(errors)

    def light(self) -> float:
        """With light, or dust, at the candidate's place, and of any colour."""
        without, with_halo = (fit.macro.fiducial for fit in self.fits)
        place = with_halo[len(without) :][:2].cpu().numpy()

        def light(model: Model) -> np.ndarray:
            shapes = blobs(model.frame, place)
            # In a band whose arcs are faint, it can outshine them.
            left = abs(model.residual * model.frame.usable * shapes).max()
            return np.asarray(max(model.arcs.max(), left) * shapes)

        return self._with(light)

    def _with(self, images: Callable[[Model], np.ndarray]) -> float:
        freed = []
        for band in self.last.bands:
            likelihood = band.fit.mapping.likelihood
            extra = ExtraLight.of(band.fitted, band.light, likelihood.sky, images(band.model))
            freed.append(extra.marginalised(likelihood))

        def changed(fit: Joint) -> Joint:
            pairs = zip(fit.bands, freed, strict=True)
            return Joint(
                [replace(b, mapping=replace(b.mapping, likelihood=new)) for b, new in pairs]
            )

        return self._significance(changed)

    def _significance(self, changed: Callable[[Joint], Joint]) -> float:
        counts = [len(fit.macro.names) for fit in self.fits]

        def cost(fit: Joint, count: int) -> float:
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
    """The S/N of light at `place` that the round's model lacks, in the band that shows most.

    It is NaN where every image is masked.
    """
    found = []
    for band in last.bands:
        frame, sky = band.fitted, band.fit.mapping.likelihood.sky
        if frame.usable[frame.distance(place) < 1.5 * frame.pixel_scale].any():
            extra = ExtraLight.of(frame, band.light, sky, blobs(frame, place))
            found.append(float(extra.significance(band.fit).max()))
    return max(found, default=math.nan)
