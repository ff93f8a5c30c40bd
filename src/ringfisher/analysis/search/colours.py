"""A candidate band by band. Mass is the same in all of them, and dust or a faint galaxy is not."""

import numpy as np
import torch
from scipy.special import chdtrc

from ringfisher.analysis.search.refit import significance_of
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import climbed
from ringfisher.fit.rough import RoughFit
from ringfisher.model import accuracy

# The share by which the bands' masses may differ, since each has its own errors of PSF and source.
# Were it much larger, no S/N could show that a band has none.
LEEWAY = 0.15


def band_significances(without: RoughFit, lumpy: RoughFit) -> list[float]:
    """The root of each band's fall of −2 ln Z. It is negative where the halo does harm.

    The bands share a field's prior, so this is between refits without the fields.
    """
    if len(lumpy.evidence) == 1:
        return [significance_of(without, lumpy)]
    a, b = (climbed(fit.smooth, accuracy.CONTROL_TOLERANCE) for fit in (without, lumpy))
    gains = np.array([float(x.cost - y.cost) for x, y in zip(a.evidence, b.evidence, strict=True)])
    return list((np.sign(gains) * np.sqrt(abs(gains))).tolist())


def agreement(fit: ObservedFit) -> float:
    """The chance that one halo's mass differs as much between the bands as the last one's does."""
    if len(fit.evidence) == 1:
        return 1.0
    mass = fit.lens.slices[-1].start + 2
    alpha = -fit.shifts[..., mass, None] / fit.lens.parameters[mass].width  # for an e-fold more
    x, scores = (
        torch.block_diag(*each(alpha).split(fit.solver.sizes)) for each in (fit.response, fit.score)
    )
    # The mass that they share is free already, so one band's adds nothing.
    information, scores = fit.projector.marginal_fisher(x)[1:, 1:], scores.sum(0)
    shared = torch.ones_like(information)
    spread = information + LEEWAY**2 * information @ (shared + shared[0].diag()) @ information
    chi2 = scores[1:] @ torch.linalg.solve(spread, scores[1:])
    return float(chdtrc(len(information), float(chi2)))
