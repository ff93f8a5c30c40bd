"""A detected halo, refitted with its inner slope free, and with light of its own."""

import math
from dataclasses import replace

import numpy as np
import torch

from ringfisher.analysis.search.controls import own_light
from ringfisher.analysis.search.refit import HaloPrior, refitted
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
    if (best := refitted(fit.moved(Lens(parts)))).shortfall > MOST_SHORTFALL:
        return {}
    slope = best.lens.slices[part].stop - 1
    return {
        "inner_slope": (best.best_lens.values[slope], _error(best, slope)),
        "mass_1kpc_free_slope": _mass(best, part, units),
    }


def with_own_light(fit: ObservedFit, part: int, units: HaloPrior) -> dict[str, tuple[float, float]]:
    """The flux is the first band's, in its image's unit. There is none where that is masked."""
    place = np.array(fit.lens.parts[part].values[:2])
    blobs = [own_light(band, place) for band in fit.bands]
    if (best := refitted(fit.with_light([[b] for b in blobs]))).shortfall > MOST_SHORTFALL:
        return {}
    found = {"mass_1kpc_with_light": _mass(best, part, units)}
    if not (frame := fit.evidence[0].likelihood.frame).shows(place):
        return found
    # About that lens, and under those fields, the light is linear.
    dark = replace(fit, fields=best.fields).moved(best.lens)
    information, score = dark.light_equations(0, blobs[0])
    fluxes = score.new_tensor(blobs[0].fluxes(frame))
    weights = torch.linalg.solve(information + torch.ones_like(score).diag(), fluxes)
    return found | {"flux": (float(weights @ score), math.sqrt(best.scatter * weights @ fluxes))}


def _mass(fit: ObservedFit, part: int, units: HaloPrior) -> tuple[float, float]:
    """Within 1 kpc, in M☉."""
    index = fit.lens.slices[part].start + 2
    mass = math.exp(fit.best_lens.values[index]) * units.mass_per_convergence
    return mass, mass * _error(fit, index)


def _error(fit: ObservedFit, index: int) -> float:
    """With the scatter c, as a candidate's own errors are."""
    return math.sqrt(fit.scatter * fit.covariance[index, index])
