"""How far a fit can be trusted."""

import math

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.fit.reconstruction import Reconstruction
from ringfisher.fisher.projector import Projector
from ringfisher.model.response.linear import linearize

NOISE_DRAWS, PERTURBERS = 4, 48
# No model fits independent noise this well, in reduced χ².
LOWEST_LIKELY = 0.7


def is_poor(chi2: float, freedom: float) -> bool:
    """Too large for chance, and for the tenth by which a noise map is commonly off."""
    return chi2 / freedom > max(1.25, 1 + 5 * math.sqrt(2 / freedom))


def noise_share(fit: Reconstruction) -> float:
    """The share of a small perturber's Δχ² that is noise in the reconstructed source.

    The reconstruction is linear in the data, so its noise is what it makes of noise alone. The
    result is the median over perturbers across the annulus, each an isothermal sphere. It is taken
    after marginalising, which removes far more of the true signal than of the noise's.
    """
    inversion, rng = fit.inversion, np.random.default_rng(0)
    detector = inversion.image.detector
    pixels = detector.points()[detector.mask]
    offset = inversion.lens.rays.theta[..., None] - pixels[:: len(pixels) // PERTURBERS + 1].T
    alpha = torch.nn.functional.normalize(offset, dim=2)
    projector = Projector(fit.solver, fit.macro_columns())

    def chi2(source: Tensor) -> Tensor:
        change = linearize(inversion.simulator, source)[0].to_deflection(alpha)
        return projector.quadratic(inversion.jacobian.readout @ change)

    draws = fit.target.new_tensor(rng.standard_normal((NOISE_DRAWS, len(fit.target))))
    noise = [chi2(fit.of(draw).source - inversion.image.prior_mean) for draw in draws]
    return float((torch.stack(noise).mean(0) / chi2(fit.source)).median())
