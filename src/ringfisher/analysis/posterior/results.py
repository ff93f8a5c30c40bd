"""What the sampling of a lens yields, under the names of posterior.zarr."""

import math
from typing import Any

import numpy as np

from ringfisher.analysis.posterior.chains import sampled, under_the_fields
from ringfisher.analysis.search.masses import QUANTITIES, logarithms
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.fit.fitting import resumed
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.posterior import Posterior
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Oriented


def posterior_results(
    fit: ObservedFit, wanted: Posterior, seed: int, units: HaloPrior | None
) -> dict[str, Any]:
    """Each quantity [chain, draw], with their names as `drawn`. Haloes need the `units`."""
    fit = resumed(fit) if fit.given else fit  # a given lens need not be near the best
    rng = np.random.default_rng(seed)
    values, diverging = sampled(fit.smooth, wanted.chains, wanted.draws, rng)
    values = under_the_fields(fit, values, rng)
    lenses = (fit.lens.at(each) for chain in values for each in chain)
    rows = [quantities(each.shifted(*fit.framing.origin), fit.lens, units) for each in lenses]
    found = {name: np.reshape([row[name] for row in rows], diverging.shape) for name in rows[0]}
    labels = {"chain": np.arange(wanted.chains), "draw": np.arange(wanted.draws)}
    return found | labels | {"drawn": list(found), "diverging": diverging}


def quantities(lens: Lens, best: Lens, units: HaloPrior | None) -> dict[str, float]:
    """Its parameters, and what follows from them. Angles are in the turn nearest the `best`'s."""
    none = np.zeros((len(lens.parameters),) * 2)
    found = {name: value for name, (value, _) in lens.estimates(none).items()}
    for part in best.parts:
        if isinstance(part, Oriented) and (name := part.labels[1]) in found:
            usual = part.size_and_angle[1]
            found[name] = usual + math.remainder(found[name] - usual, math.tau / part.order)
    for halo in lens.haloes:
        assert units
        physical = zip(QUANTITIES, np.exp(logarithms(halo, units)).tolist(), strict=True)
        found |= {halo.prefix + name: value for name, value in physical if math.isfinite(value)}
    return found
