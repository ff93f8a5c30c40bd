"""A detected halo, refitted with its inner slope free, and with light of its own."""

import math
from dataclasses import replace

import numpy as np
import torch

from ringfisher.analysis.search.controls import own_light, with_light
from ringfisher.analysis.search.refit import HaloPrior, best_fit
from ringfisher.fisher.further_light import FurtherLight
from ringfisher.fit.observed import ObservedFit
from ringfisher.model.mass.cusp import Cusp
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Parameter

MEASURED = ("inner_slope", "mass_1kpc_free_slope", "flux", "mass_1kpc_with_light")
QUANTITIES = tuple(name + end for name in MEASURED for end in ("", "_error"))
# Its prior spans a core, NFW's cusp, and the 2.2 or more of a halo that has collapsed.
SLOPE = Parameter("inner_slope", 1.5, width=1.0, low=0.0, high=2.9)
# In −2 ln Z. A refit that has more left to gain may be over a σ from its best.
MOST_SHORTFALL = 1.0


def account(fit: ObservedFit, index: int, units: HaloPrior) -> dict[str, float]:
    """`QUANTITIES` for the halo of that `index`. Those of a refit that did not converge are NaN."""
    part = fit.lens.parts.index(fit.lens.haloes[index])
    found: dict[str, float] = dict.fromkeys(QUANTITIES, math.nan)
    for measure in (free_slope, with_own_light):
        for name, (value, error) in measure(fit, part, units).items():
            found |= {name: value, f"{name}_error": error}
    return found


def free_slope(fit: ObservedFit, part: int, units: HaloPrior) -> dict[str, tuple[float, float]]:
    parts = list(fit.lens.parts)
    parts[part] = Cusp([*parts[part].parameters[:4], SLOPE], units.aperture)
    if (best := best_fit(fit.moved(Lens(parts)))).shortfall > MOST_SHORTFALL:
        return {}
    slope = best.lens.slices[part].stop - 1
    return {
        "inner_slope": (best.lens.values[slope], math.sqrt(best.covariance[slope, slope])),
        "mass_1kpc_free_slope": _mass(best, part, units),
    }


def with_own_light(fit: ObservedFit, part: int, units: HaloPrior) -> dict[str, tuple[float, float]]:
    """The flux is the first band's, in its image's unit. There is none where that is masked."""
    place = np.array(fit.lens.parts[part].values[:2])
    blobs = [own_light(band, place) for band in fit.bands]
    if (best := best_fit(with_light(fit, [[b] for b in blobs])(fit))).shortfall > MOST_SHORTFALL:
        return {}
    found = {"mass_1kpc_with_light": _mass(best, part, units)}
    if not (frame := fit.evidence[0].likelihood.frame).shows(place):
        return found
    # The same lens and priors, with this one light taken out of the likelihood again.
    dark = replace(best.evidence[0], likelihood=fit.evidence[0].likelihood)
    light = FurtherLight.of(dark.likelihood.solver, blobs[:1])
    pulls = dark.likelihood.pull_of(light.columns)
    products = light.beside(dark, pulls).products
    held = torch.linalg.inv(products[:-1, :-1] + torch.ones_like(products[0, :-1]).diag())
    # How its amplitudes follow the lens, whose own errors then add to theirs.
    left = pulls[:, :-1] - dark.mapping.seen @ dark.amplitudes_for(pulls[:, :-1])
    following = held @ left.T @ best.projector.columns[: len(left)] @ best.projector.spread
    fluxes = held.new_tensor(blobs[0].fluxes(frame))
    variance = fluxes @ held @ fluxes + (fluxes @ following).square().sum()
    return found | {"flux": (float(fluxes @ held @ products[:-1, -1]), math.sqrt(variance))}


def _mass(fit: ObservedFit, part: int, units: HaloPrior) -> tuple[float, float]:
    """Within 1 kpc, in M☉."""
    index = fit.lens.slices[part].start + 2
    mass = math.exp(fit.lens.values[index]) * units.mass_per_convergence
    return mass, mass * math.sqrt(fit.covariance[index, index])
