"""One more halo in a lens's own data, which keep their noise and all that the model misses.

    d′ = d + PSF ∗ (S(β′) − S(β))

β′ has the halo, to all orders. S is drawn from the source's posterior, so no refit knows it.
"""

import math
from dataclasses import replace

import numpy as np
import torch

from ringfisher.analysis.search.refit import best_fit
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.roughness import with_fields
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens

POINTS_ON_THE_RING = 360


def planted(fit: ObservedFit, halo: Halo, rng: np.random.Generator) -> ObservedFit:
    """The best lens for those data that knows nothing of the halo."""
    evidence, before = [], []
    pairs = zip(fit.evidence, fit.before, strict=True)
    for (own, band), change in zip(pairs, changes(fit, halo, rng), strict=True):
        fitted, whole = (
            replace(frame, image=frame.image + change)
            for frame in (own.likelihood.frame, band.frame)
        )
        evidence.append(replace(own, likelihood=replace(own.likelihood, frame=fitted)))
        before.append(replace(band, frame=whole))
    start = replace(fit, evidence=evidence, before=before, fields=None, given=None)
    return replace(with_fields(best_fit(start)), given=fit.given)


def changes(fit: ObservedFit, halo: Halo, rng: np.random.Generator) -> list[np.ndarray]:
    """[y, x] d′ − d in each band. A mesh follows its source, so that moves with the rays."""
    found = []
    for band, bent in zip(fit.evidence, fit.moved(hosting(fit.lens, halo)).evidence, strict=True):
        source, likelihood = band.amplitudes[:, None] + band.scatter(rng, 1), band.likelihood
        sky = (bent.mapping(source) - band.mapping(source))[:, 0]
        found.append(likelihood.frame.seen(likelihood.cells.layers(sky)))
    return found


def hosting(lens: Lens, halo: Halo) -> Lens:
    """With the halo, whose mass within the ring the galaxy gives up, so that the arcs stay put.

    Nothing else yields. The multipoles' priors resist a halo, and would not if it came with them.
    """
    angle = torch.arange(POINTS_ON_THE_RING, dtype=torch.float64) * (math.tau / POINTS_ON_THE_RING)
    outward, radius = torch.stack([angle.cos(), angle.sin()], dim=1), lens.einstein_radius
    ring, lumpy = torch.from_numpy(lens.centre) + radius * outward, Lens([*lens.parts, halo])
    inward = ((lumpy.deflection(ring) - lens.deflection(ring)) * outward).sum(1).mean()
    return lumpy.with_values(einstein_radius=max(radius - float(inward), radius / 2))
