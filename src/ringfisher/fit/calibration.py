"""Haloes injected into a lens's own data: what refits find of them, over what was predicted."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.caches import knowing
from ringfisher.model.haloes.haloes import Haloes

# Each is made just detectable, with a scale radius of this many Einstein radii.
DELTA_CHI2, SCALE_RADIUS = 25.0, 0.25


def recovered_over_predicted(predicting: ObservedFit) -> tuple[float, float]:
    """The median over haloes on the arcs, and its error.

    The source that is lensed is drawn from the posterior, so no refit knows it. This tests the
    linear response, and the source that predicts. It takes the noise and the lens as fitted. It
    leaves out the fields, which are linear by construction.
    """
    predicting = predicting.smooth
    fit = replace(predicting, given=None) if predicting.given else predicting
    count, rng = accuracy.INJECTIONS, np.random.default_rng(0)
    alpha = on_the_arcs(fit, count)
    alpha *= (DELTA_CHI2 / predicting.delta_chi2(alpha)).sqrt()
    truths = [band.amplitudes[:, None] + band.scatter(rng, count) for band in fit.evidence]
    found = [_recovered(fit, alpha[..., i], [t[:, i, None] for t in truths]) for i in range(count)]
    ratios = np.array(found) / DELTA_CHI2
    # On faint arcs a halo that can be seen is far from linear, and one refit can go astray.
    median = np.median(ratios)
    return float(median), float(1.25 * 1.48 * np.median(abs(ratios - median)) / np.sqrt(count))


def on_the_arcs(fit: ObservedFit, count: int) -> Tensor:
    """α [cell, ray, 2, halo] of haloes with κ_s = 1, evenly through the arcs' information."""
    theta, information = fit.theta, fit.cell_information.cumsum(0)
    steps = information[-1] * information.new_tensor((np.arange(count) + 0.5) / count)
    halo = Haloes.unit(theta.new_tensor([SCALE_RADIUS * fit.lens.einstein_radius]))
    places = theta.mean(1)[torch.searchsorted(information, steps)]
    return torch.stack([halo.deflection(theta - place) for place in places], -1)


def _recovered(fit: ObservedFit, alpha: Tensor, truths: list[Tensor]) -> float:
    """Δχ² between the lenses with and without the halo α [cell, ray, 2], each with its best source.

    It is the mean over the data with the halo and without, in which the noise's own share cancels.
    """
    # Starting the lens with the halo from its best fit leaves the last step small and linear.
    projector, sizes = fit.projector, fit.solver.sizes
    mimic = projector.amplitudes(fit.response(alpha[..., None]))
    gain, left = mimic.new_zeros(()), -mimic.repeat(1, 2)
    bend = alpha + fit.shift_by(mimic[:, 0])
    parts = fit.evidence, bend.split(sizes), truths, projector.columns.split(sizes)
    for smooth, own, truth, columns in zip(*parts, strict=True):
        likelihood = smooth.likelihood
        mapping = replace(smooth.mapping, beta=smooth.mapping.beta - own)
        change = likelihood.gram @ (mapping(truth) - smooth.mapping(truth))
        pulls = likelihood.pull[:, None] + change * change.new_tensor([0, 1])
        for index, band in enumerate((smooth, knowing(replace(smooth), mapping=mapping))):
            source = band.amplitudes_for(pulls)
            gain += (2 * index - 1) * (pulls * band.mapping(source)).sum(0).diff()[0]
            left[:, index] += columns.T @ (change[:, 0] - band.mapping.seen @ source.diff()[:, 0])
    return float((gain - (projector.spread.T @ left).square().sum()) / 2 + mimic.square().sum())
