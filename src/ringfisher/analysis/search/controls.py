"""A candidate's significance once the smooth lens has more freedom to explain the same data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ringfisher.analysis.search.refit import significance_of
from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.band import Band
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import climbed
from ringfisher.model import accuracy
from ringfisher.model.light.unlensed import Blob, PsfError, Unlensed
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.satellite import Satellite

# Factors on the widths of the galaxy's prior, the source's nodes along a side, and the PSF's error.
BROADER, FINER, WORSE_PSF = 2.0, 1.3, 2.0

Change = Callable[[ObservedFit], ObservedFit]


def controls(
    mapped: ObservedFit, smooth: ObservedFit, lumpy: ObservedFit
) -> Iterator[tuple[str, float, float]]:
    """Each refits the lens without the halo and with it, on the pixels of the `mapped` fit.

    With its name come the significance that is left, and the two refits' shortfall.
    """
    place = lumpy.lens.haloes[-1].place

    def psf(band: Band) -> list[Unlensed]:
        """Larger errors of it than the search allows, in the lens's light too."""
        return [PsfError(WORSE_PSF * image) for image in (band.arcs, band.galaxy.light)]

    changes: dict[str, Change] = {
        "multipoles": _broader,
        "finer_source": lambda fit: fit.each(lambda band: band.finer(FINER).adapted()),
        "psf": with_light(mapped, [psf(band) for band in mapped.bands]),
        "light": with_light(mapped, [[own_light(band, place)] for band in mapped.bands]),
    }
    for name, change in changes.items():
        refits = (climbed(change(fit), accuracy.CONTROL_TOLERANCE) for fit in (smooth, lumpy))
        without, with_halo = (fit.each(Evidence.at_best_strengths).lean() for fit in refits)
        yield name, significance_of(without, with_halo), without.shortfall + with_halo.shortfall


def own_light(band: Band, place: np.ndarray) -> Blob:
    """Of any colour. In a band whose arcs are faint, it can outshine them."""
    left = abs(band.residual * band.frame.usable * Blob(place).images(band.frame)).max()
    return Blob(place, max(band.arcs.max(), left))


def light_at(fit: ObservedFit, place: np.ndarray) -> float:
    """The S/N of light at `place` that the fit lacks, in the band that shows most.

    It is NaN where every image is masked.
    """
    found = []
    for band in fit.evidence:
        if (likelihood := band.likelihood).frame.shows(place):
            blob = FurtherLight.of(likelihood.solver, [Blob(place)]).beside(band).products
            found.append(float((blob[-1] / blob.diagonal().sqrt())[:-1].max()))
    return max(found, default=math.nan)


def _broader(fit: ObservedFit) -> ObservedFit:
    """With a broader prior on the multipoles, and on the galaxy's other parameters."""
    wide = fit.lens.changed(lambda each: replace(each, width=BROADER * each.width))
    pairs = zip(fit.lens.parts, wide.parts, strict=True)
    return fit.moved(Lens([a if isinstance(a, Satellite | Halo) else b for a, b in pairs]))


def with_light(mapped: ObservedFit, more: list[list[Unlensed]]) -> Change:
    """To a fit on the same pixels, it adds that light in each band."""
    pairs = zip(mapped.evidence, more, strict=True)
    freer = [own.likelihood.with_light(light) for own, light in pairs]

    def change(fit: ObservedFit) -> ObservedFit:
        pairs = zip(fit.evidence, freer, strict=True)
        return replace(fit, evidence=[replace(band, likelihood=new) for band, new in pairs])

    return change
