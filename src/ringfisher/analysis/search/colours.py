"""A candidate band by band. Mass is the same in all of them, and dust or a faint galaxy is not."""

import numpy as np
import torch
from scipy.special import chdtrc

from ringfisher.analysis.search.refit import Refit
from ringfisher.analysis.search.significance import score_field
from ringfisher.fit.joint import Joint
from ringfisher.fit.posterior import Posterior

# The share by which the bands' masses may differ, since each has its own errors of PSF and source.
# Were it much larger, no S/N could show that a band has none.
LEEWAY = 0.15


def band_significances(smooth: Joint, with_halo: Joint) -> list[float]:
    """The root of each band's fall of −2 ln Z. It is negative where the halo does harm."""
    gains = np.array([a.cost - b.cost for a, b in zip(smooth.bands, with_halo.bands, strict=True)])
    return list((np.sign(gains) * np.sqrt(abs(gains))).tolist())


def agreement(fit: Joint, refit: Refit) -> float:
    """The chance that one halo's mass differs as much between the bands as this one's does."""
    if len(fit.bands) == 1:
        return 1.0
    posterior, mass = Posterior.of(fit, refit.prior), refit.model.own.start + 2
    alpha = -posterior.shifts[..., mass] / refit.prior.width[mass]  # for an e-fold more
    x = fit.apart(posterior.response(alpha[..., None]))
    scores = -fit.apart((score_field(posterior) * alpha).sum((1, 2))[:, None]).sum(0)
    # The mass that they share is free already, so one band's adds nothing.
    information = (x.T @ posterior.unabsorbed(x))[1:, 1:]
    shared = torch.ones_like(information)
    spread = information + LEEWAY**2 * information @ (shared + shared[0].diag()) @ information
    chi2 = scores[1:] @ torch.linalg.solve(spread, scores[1:])
    return float(chdtrc(len(information), float(chi2)))
