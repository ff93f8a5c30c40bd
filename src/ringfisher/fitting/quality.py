"""How far a fit can be trusted."""

import math

import numpy as np
from torch import Tensor

from ringfisher.fitting.reconstruction import Reconstruction
from ringfisher.response.linear import linearize

NOISE_DRAWS = 6
# No model fits independent noise this well, in reduced χ².
LOWEST_LIKELY = 0.7


def is_poor(chi2: float, freedom: float) -> bool:
    """Too large for chance, and for the tenth by which a noise map is commonly off."""
    return chi2 / freedom > max(1.25, 1 + 5 * math.sqrt(2 / freedom))


def noise_share(fit: Reconstruction) -> float:
    """The share of the response to a deflection that is noise in the reconstructed source.

    The reconstruction is linear in the data, so its noise is what it makes of noise alone.
    The measure is the Fisher information for shifting every ray alike.
    """
    inversion, rng = fit.inversion, np.random.default_rng(0)

    def information(source: Tensor) -> float:
        sensitivity = linearize(inversion.simulator, source)[0].sensitivity.sum(1)
        return float((inversion.jacobian.readout @ sensitivity).square().sum())

    draws = fit.target.new_tensor(rng.standard_normal((NOISE_DRAWS, len(fit.target))))
    noise = [information(fit.of(draw).source - inversion.image.prior_mean) for draw in draws]
    return float(np.mean(noise)) / information(fit.source)
