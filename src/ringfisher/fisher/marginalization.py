"""The prior strength of greatest Bayesian evidence."""

import logging
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.projector import Projector, flat_transfer
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.model.response.linearization import Linearization

log = logging.getLogger(__name__)


def evidence_strength(
    case: Linearization, coupling: Coupling, data: Tensor | None, seed: int
) -> float:
    """For `data` [pixel], or else for the fiducial image with seeded noise."""
    if data is None:
        noise = np.random.default_rng([seed, 2]).standard_normal(len(case.image))
        data = case.image + case.sigma * case.image.new_tensor(noise)
    # The macro columns are made from the very source that the prior is to describe. Left free,
    # they would explain part of the image at no cost, and the prior would come out too strong.
    fixed_lens = case.nuisance(coupling.frees_constant)[:, len(case.parameters) :]
    spectrum = Spectrum(coupling, fixed_lens)
    strength = spectrum.best_strength(data / case.sigma)
    low, high = spectrum.strength_range()
    if not 1.1 * low < strength < high / 1.1:
        log.warning(
            "The evidence is greatest at the end of its range, λ = %.3g. Check that "
            "detector.noise is set and that the arcs stand out from it, or give prior.strengths.",
            strength,
        )
    return strength


def column_transfer(
    case: Linearization, projector: Projector, blocks: Iterable[Tensor]
) -> dict[str, Tensor]:
    """One value for each column of the whitened `blocks` [pixel, column]."""
    parts = [
        vars(projector.transfer(block))
        | {"macro_transfer": flat_transfer(block, case.macro_columns)}
        for block in blocks
    ]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
