"""Haloes injected into a lens's own data: what refits find of them, over what was predicted."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.fit.evidence import Evidence
from ringfisher.analysis.fit.mesh import SplineSource
from ringfisher.analysis.fit.posterior import Posterior
from ringfisher.analysis.forecast.linearity import shift_at_tolerated_error
from ringfisher.model.haloes.haloes import Haloes

HALOES = 8
# Each is made just detectable, with a scale radius of this many Einstein radii.
DELTA_CHI2, SCALE_RADIUS = 25.0, 0.25


def recovered_over_predicted(predicting: Posterior) -> tuple[float, float]:
    """The median over haloes on the arcs, and its error.

    The source that is lensed is drawn from the posterior, so no refit knows it. This tests the
    linear response, and the source that predicts. It takes the noise and the lens as fitted.
    """
    own, rng = Posterior.of(predicting.fit, predicting.prior), np.random.default_rng(0)
    fit, theta = own.fit, own.fit.mapping.likelihood.sky.rays
    # At even steps through the arcs' information.
    information = own.cell_information.cumsum(0)
    steps = information[-1] * information.new_tensor((np.arange(HALOES) + 0.5) / HALOES)
    radius = theta.new_tensor([SCALE_RADIUS * fit.mapping.macro.value("einstein_radius")])
    places = theta.mean(1)[torch.searchsorted(information, steps)]
    alpha = torch.stack([Haloes(p[None], radius, radius**0).deflection(theta) for p in places], -1)
    alpha *= (DELTA_CHI2 / predicting.delta_chi2(predicting.response(alpha))).sqrt()
    scatter = fit.scatter(rng, HALOES)
    found = [_recovered(own, alpha[..., i], scatter[:, i]) for i in range(HALOES)]
    ratios = np.array(found) / DELTA_CHI2
    # On faint arcs a halo that can be seen is far from linear, and one refit can go astray.
    median = np.median(ratios)
    return float(median), float(1.25 * 1.48 * np.median(abs(ratios - median)) / np.sqrt(HALOES))


def _recovered(own: Posterior, alpha: Tensor, scatter: Tensor) -> float:
    """Δχ² between the lenses with and without the halo α [cell, ray, 2], each with its best source.

    It is the mean over the data with the halo and without, in which the noise's own share cancels.
    """
    smooth, likelihood = own.fit, own.fit.mapping.likelihood
    # Starting the lens with the halo from its best fit leaves the last step small and linear.
    mimic = own.mimic(own.response(alpha[..., None]))[:, 0]
    beta = smooth.mapping.beta - alpha - (own.shifts @ mimic)[:, None]
    lumpy = replace(smooth, mapping=replace(smooth.mapping, beta=beta))
    truth = smooth.source + scatter
    change = lumpy.mapping.matrices[0] @ truth - smooth.mapping.matrices[0] @ truth
    pulls = torch.stack([likelihood.pull, likelihood.pull + likelihood.gram @ change], dim=1)

    def solved(fit: Evidence) -> tuple[Tensor, Tensor]:
        """For both data: what the source gains in χ² [2], and the pull on M [n, 2]."""
        source = fit.source_for(pulls)
        gain = (pulls * (fit.mapping.matrices[0] @ source)).sum(0)
        return gain, own.columns.T @ (pulls - fit.mapping.seen @ source)

    (without, pull_without), (with_halo, pull_with) = solved(smooth), solved(lumpy)
    left = torch.stack([pull_without.diff()[:, 0] - mimic, pull_with.diff()[:, 0] - mimic], dim=1)
    last_step = (left * torch.cholesky_solve(left, own.root)).sum()
    return float(((with_halo - without).diff()[0] - last_step) / 2 + mimic @ mimic)


def linear_limit(posterior: Posterior, source: SplineSource) -> float:
    """As `forecast.linearity.linear_limit`, for the `source` of a fit."""
    mapping = posterior.fit.mapping
    beta, gram, linear = mapping.beta, mapping.likelihood.gram, posterior.slopes.sum(1)
    sky, size = source.at(beta), (linear * (gram @ linear)).sum()

    def error(shift: float) -> float:
        moved = [source.at(beta + shift * axis) for axis in torch.ones_like(beta[0, 0]).diag()]
        wrong = (torch.stack(moved, dim=1) - sky[:, None]) / shift - linear
        return float(((wrong * (gram @ wrong)).sum() / size).sqrt())

    return shift_at_tolerated_error(error, mapping.likelihood.sky.pixel_scale / 4)
