"""Haloes injected into a lens's own data: what refits find of them, over what was predicted."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.forecast.linearity import shift_at_tolerated_error
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.posterior import Posterior
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.light.mesh import SplineSource

HALOES = 8
# Each is made just detectable, with a scale radius of this many Einstein radii.
DELTA_CHI2, SCALE_RADIUS = 25.0, 0.25


def recovered_over_predicted(predicting: Posterior) -> tuple[float, float]:
    """The median over haloes on the arcs, and its error.

    The source that is lensed is drawn from the posterior, so no refit knows it. This tests the
    linear response, and the source that predicts. It takes the noise and the lens as fitted.
    """
    own, rng = Posterior.of(predicting.fit, predicting.prior), np.random.default_rng(0)
    fit, theta = own.fit, own.fit.rays
    # At even steps through the arcs' information.
    information = own.cell_information.cumsum(0)
    steps = information[-1] * information.new_tensor((np.arange(HALOES) + 0.5) / HALOES)
    radius = theta.new_tensor([SCALE_RADIUS * fit.macro.value("einstein_radius")])
    places = theta.mean(1)[torch.searchsorted(information, steps)]
    alpha = torch.stack([Haloes(p[None], radius, radius**0).deflection(theta) for p in places], -1)
    alpha *= (DELTA_CHI2 / predicting.delta_chi2(predicting.response(alpha))).sqrt()
    truths = [band.source[:, None] + band.scatter(rng, HALOES) for band in fit.bands]
    found = [_recovered(own, alpha[..., i], [t[:, i] for t in truths]) for i in range(HALOES)]
    ratios = np.array(found) / DELTA_CHI2
    # On faint arcs a halo that can be seen is far from linear, and one refit can go astray.
    median = np.median(ratios)
    return float(median), float(1.25 * 1.48 * np.median(abs(ratios - median)) / np.sqrt(HALOES))


def _recovered(own: Posterior, alpha: Tensor, truths: list[Tensor]) -> float:
    """Δχ² between the lenses with and without the halo α [cell, ray, 2], each with its best source.

    It is the mean over the data with the halo and without, in which the noise's own share cancels.
    """
    # Starting the lens with the halo from its best fit leaves the last step small and linear.
    mimic = own.mimic(own.response(alpha[..., None]))[:, 0]
    beta, sizes = own.fit.beta - alpha - own.shifts @ mimic, own.fit.sizes

    def in_band(smooth: Evidence, beta: Tensor, truth: Tensor, columns: Tensor) -> Tensor:
        """[lens, 1 + n, data]: what the source gains in χ², and then the pull on M."""
        lumpy = replace(smooth, mapping=replace(smooth.mapping, beta=beta))
        change = lumpy.mapping.matrices[0] @ truth - smooth.mapping.matrices[0] @ truth
        likelihood, found = smooth.mapping.likelihood, []
        pulls = torch.stack([likelihood.pull, likelihood.pull + likelihood.gram @ change], dim=1)
        for fit in (smooth, lumpy):
            source = fit.source_for(pulls)
            gain = (pulls * (fit.mapping.matrices[0] @ source)).sum(0, keepdim=True)
            found.append(torch.cat([gain, columns.T @ (pulls - fit.mapping.seen @ source)]))
        return torch.stack(found)

    parts = map(in_band, own.fit.bands, beta.split(sizes), truths, own.columns.split(sizes))
    total = torch.stack(list(parts)).sum(0)
    (without, with_halo), (pull_without, pull_with) = total[:, 0], total[:, 1:]
    left = torch.stack([pull_without.diff()[:, 0] - mimic, pull_with.diff()[:, 0] - mimic], dim=1)
    last_step = (left * torch.cholesky_solve(left, own.root)).sum()
    return float(((with_halo - without).diff()[0] - last_step) / 2 + mimic @ mimic)


def linear_limit(posterior: Posterior, sources: list[SplineSource]) -> float:
    """As `forecast.linearity.linear_limit`, for the bands' `sources`."""
    fit, linear = posterior.fit, posterior.slopes.sum(1)

    def sky(shift: Tensor) -> Tensor:
        pairs = zip(sources, fit.bands, strict=True)
        return torch.cat([source.at(band.mapping.beta + shift) for source, band in pairs])

    def size(x: Tensor) -> float:
        return float((x * fit.by_band(lambda b, rows: b.mapping.likelihood.gram @ rows, x)).sum())

    axes = torch.ones_like(linear[0]).diag()
    here, whole = sky(0 * axes[0])[:, None], size(linear)

    def error(shift: float) -> float:
        moved = torch.stack([sky(shift * axis) for axis in axes], dim=1)
        return math.sqrt(size((moved - here) / shift - linear) / whole)

    return shift_at_tolerated_error(error, fit.bands[0].mapping.likelihood.sky.pixel_scale / 4)
