"""Chains over a fit's lens, by the no-U-turn sampler. Its light is marginalised exactly.

The fit's own Gaussian sets the coordinates, so only the steps' size is left to learn.
"""

import logging
import math

import mici
import numpy as np
import torch

from ringfisher.analysis.posterior.standardized import Standardized
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy

log = logging.getLogger(__name__)


def sampled(
    fit: ObservedFit, chains: int, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The lens's values [chain, draw, parameter]; and whether each draw's path diverged."""
    lens = fit.lens
    standard = Standardized(lens.values, fit.covariance, lens.each("low"), lens.each("high"))

    def energy(z: np.ndarray) -> tuple[np.ndarray, float]:
        """Mici would copy a `partial` for each chain, with all of the fit's matrices."""
        return potential(fit, standard, z)

    system = mici.systems.EuclideanMetricSystem(lambda z: energy(z)[1], grad_neg_log_dens=energy)
    integrator = mici.integrators.LeapfrogIntegrator(system)
    sampler = mici.samplers.DynamicMultinomialHMC(
        system, integrator, rng, max_tree_depth=accuracy.MOST_DOUBLINGS
    )
    starts = rng.standard_normal((chains, len(lens.parameters)))
    for start in starts:
        while start.any() and math.isinf(energy(start)[1]):
            start /= 2
    _, traces, record = sampler.sample_chains(
        accuracy.WARM_UP, draws, list(starts), display_progress=False
    )
    log.info("%.1f steps of %.2f a draw", *(np.mean(record[k]) for k in ("n_step", "step_size")))
    values = [[standard.values(torch.tensor(z))[0].numpy() for z in own] for own in traces["pos"]]
    return np.array(values), np.array(record["diverging"])


def under_the_fields(fit: ObservedFit, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A smooth lens's draws [..., parameter], each moved by a draw of the fields.

    They act to first order, so they shift the posterior and leave its shape. A draw that they
    take over a bound is reflected.
    """
    width = fit.lens.each("width")
    root = fit.projector.spread[: len(width), fit.smooth_columns :].cpu().numpy()
    scatter = width * (rng.standard_normal((*values.shape[:-1], root.shape[1])) @ root.T)
    moved = values + scatter + fit.best_lens.values - fit.lens.values
    return np.asarray(2 * moved.clip(fit.lens.each("low"), fit.lens.each("high")) - moved)


def potential(fit: ObservedFit, standard: Standardized, z: np.ndarray) -> tuple[np.ndarray, float]:
    """The gradient [parameter] of −ln of the posterior's density in z; and that itself."""
    point = torch.tensor(z, requires_grad=True)
    values, volume = standard.values(point)
    if not (lens := fit.lens.at(values.detach().numpy())).is_physical:
        return np.zeros_like(z), math.inf
    try:
        cost, pull = (moved := fit.moved(lens)).cost, moved.gradient / lens.each("width")
    except torch.linalg.LinAlgError:  # a lens so far off that its rays miss the source
        return np.zeros_like(z), math.inf
    (ascent,) = torch.autograd.grad(values @ values.new_tensor(pull) + volume, point)
    return -ascent.numpy(), (cost - fit.cost) / 2 - volume.item()
