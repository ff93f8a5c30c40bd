"""A report on a detection: its significance once the lens has still more freedom."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ringfisher.analysis.search.refit import Refit
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.band import Band
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import climbed
from ringfisher.fit.roughness import with_fields_like
from ringfisher.model import accuracy
from ringfisher.model.light.unlensed import Blob, PsfError, Unlensed
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.satellite import Satellite

CONTROLS = "multipoles", "finer_source", "psf", "light", "negative_mass"
# Factors on the widths of the galaxy's prior, the source's nodes along a side, and the PSF's error.
BROADER, FINER, WORSE_PSF = 2.0, 1.3, 2.0


def controls(without: ObservedFit, lumpy: ObservedFit) -> Iterator[float]:
    """Under each of `CONTROLS` but the last, from refits `without` the halo and with it."""
    place, bands = lumpy.lens.haloes[-1].place, without.bands
    # Larger errors of it than the search allows, in the lens's light too.
    psf: list[list[Unlensed]] = [
        [PsfError(WORSE_PSF * image) for image in (band.arcs, band.galaxy.light)] for band in bands
    ]
    changes: list[Callable[[ObservedFit], ObservedFit]] = [
        _broader,
        lambda fit: fit.each(lambda band: band.finer(FINER).adapted()),
        lambda fit: fit.with_light(psf),
        lambda fit: fit.with_light([[own_light(band, place)] for band in bands]),
    ]

    def refitted(start: ObservedFit) -> ObservedFit:
        best = climbed(start.smooth, accuracy.CONTROL_TOLERANCE).each(Evidence.at_best_strengths)
        return with_fields_like(best, without.fields)

    for change in changes:
        yield Refit.of(refitted(change(lumpy)), refitted(change(without))).significance


def own_light(band: Band, place: np.ndarray) -> Blob:
    """Of any colour. In a band whose arcs are faint, it can outshine them."""
    left = abs(band.residual * band.frame.usable * Blob(place).images(band.frame)).max()
    return Blob(place, max(band.arcs.max(), left))


def light_at(fit: ObservedFit, place: np.ndarray) -> float:
    """The S/N of light at `place` that the fit lacks, in the band that shows most.

    It is NaN where every image is masked.
    """
    found = []
    for index, band in enumerate(fit.evidence):
        if band.likelihood.frame.shows(place):
            information, score = fit.light_equations(index, Blob(place))
            found.append(float((score / information.diagonal().sqrt()).max()))
    return max(found, default=math.nan)


def _broader(fit: ObservedFit) -> ObservedFit:
    """With a broader prior on the multipoles, and on the galaxy's other parameters."""
    wide = fit.lens.changed(lambda each: replace(each, width=BROADER * each.width))
    pairs = zip(fit.lens.parts, wide.parts, strict=True)
    return fit.moved(Lens([a if isinstance(a, Satellite | Halo) else b for a, b in pairs]))
