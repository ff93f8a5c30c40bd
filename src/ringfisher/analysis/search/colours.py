"""A candidate band by band. Mass is the same in all of them, and dust or a faint galaxy is not."""

import numpy as np
import torch
from scipy.special import chdtrc

from ringfisher.fit.observed import ObservedFit

# The share by which the bands' masses may differ, since each has its own errors of PSF and source.
# Were it much larger, no S/N could show that a band has none.
LEEWAY = 0.15


def band_significances(smooth: ObservedFit, lumpy: ObservedFit) -> list[float]:
    """The root of each band's fall of −2 ln Z. It is negative where the halo does harm."""
    gains = np.array(
        [float(a.cost - b.cost) for a, b in zip(smooth.evidence, lumpy.evidence, strict=True)]
    )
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
