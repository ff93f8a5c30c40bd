"""A peak of the map, refitted without linearising, and with the whole lens free.

The halo is the last part of such a fit's lens.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from ringfisher.analysis.search.significance import Peak
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import climbed
from ringfisher.fit.roughness import standing_in, with_fields_like
from ringfisher.model import accuracy
from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.mass.halo import Halo
from ringfisher.model.mass.lens import Lens

# The priors are log-normal. Each is its median, and its width in dex.
MASS = 1e9, 1.0  # M☉, projected within 1 kpc
RADIUS = 1.0, 0.6  # kpc
TRUNCATION = 5.0, 0.5  # τ
# In arcsec. It only keeps a refit near its peak: Δ ln Z is for a uniform prior over the map.
TETHER = 0.3
# In −2 ln Z. A stronger halo leaves so large a misfit that the first-order gain of the fields about
# the lens without it can exceed even the true halo's.
STRONG = 400.0


@dataclass(frozen=True)
class HaloPrior:
    distances: Distances

    @property
    def aperture(self) -> float:
        """1 kpc, in arcsec."""
        return 1 / self.distances.lens_kpc_per_arcsec

    @property
    def mass_per_convergence(self) -> float:
        """M☉ in the aperture, for a mean convergence of 1."""
        return math.pi * self.aperture**2 * self.distances.critical_surface_density

    def added(self, lens: Lens, like: Halo, profile: str) -> Lens:
        """With one more halo, of the same place, radius and mass in the aperture as `like`."""
        tau, number = TRUNCATION[0] if profile == "truncated_nfw" else None, len(lens.haloes) + 1
        halo = Halo.of((0, 0), like.sign, 1, tau, profile, self.aperture, number)
        halo = halo.at(np.array([*like.values[:4], *halo.values[4:]]))
        medians = MASS[0] / self.mass_per_convergence, RADIUS[0] * self.aperture, TRUNCATION[0]
        widths = [TETHER, TETHER, *(math.log(10) * p[1] for p in (MASS, RADIUS, TRUNCATION))]
        priors = zip(halo.parameters, [*halo.place, *np.log(medians)], widths, strict=False)
        parameters = [replace(each, mean=mean, width=width) for each, mean, width in priors]
        return Lens([*lens.parts, replace(halo, parameters=parameters)])

    def excess(self, kappa_s: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """−2 ln of the prior of NFW haloes too heavy for it, for κ_s [scale_radius, y, x]."""
        mean = Haloes.unit(torch.from_numpy(radii)).mean_convergence(self.aperture).numpy()
        mass = abs(kappa_s) * mean[:, None, None] * self.mass_per_convergence
        return (np.log10((mass / MASS[0]).clip(min=1)) / MASS[1]) ** 2

    def start_at(self, smooth: ObservedFit, peak: Peak, profile: str) -> Lens:
        """Where the linear response puts the halo and the rest."""
        lens, x = smooth.lens, smooth.response(peak.deflection(smooth.theta)[..., None])
        mimic = smooth.projector.amplitudes(x)[: len(lens.parameters), 0].cpu().numpy()
        moved = lens.at(lens.values - mimic * lens.each("width"))
        halo = Halo.of(peak[:2], peak.scale_convergence, peak.scale_radius, aperture=self.aperture)
        return self.added(moved if moved.is_physical else lens, halo, profile)


def best_fit(start: ObservedFit) -> ObservedFit:
    """The source's prior was read off another lens, which it would favour. So it adapts too."""
    fit = climbed(start, accuracy.REFIT_TOLERANCE)
    for _ in range(accuracy.MOST_ADAPTATIONS):
        last, fit = fit, fit.each(Evidence.adapted)
        if last.cost - fit.cost < accuracy.ADAPTATION_TOLERANCE:
            return min(last, fit, key=lambda each: each.cost)
        fit = climbed(fit, accuracy.REFIT_TOLERANCE)
    return fit


def refitted(start: ObservedFit) -> ObservedFit:
    """The best smooth lens, and then its fields."""
    return with_fields_like(best_fit(start.smooth), start.fields)


@dataclass(frozen=True)
class Refit:
    """A fit whose last part is a halo, against the lens without that."""

    fit: ObservedFit
    fall: float  # of −2 ln of the posterior with the fields marginalised, less the halo's prior
    scatter: float  # of the field that would stand in for it
    occam: float  # ln of the share of its prior that the halo's posterior fills, within 1 arcsec²

    @classmethod
    def of(cls, fit: ObservedFit, without: ObservedFit) -> "Refit":
        """If the fit `without` did not converge, it gets what it was expected to gain."""
        assert fit.fields and without.fields
        own, halo = fit.lens.slices[-1], fit.lens.parts[-1]
        rough, smooth = (
            float(torch.logdet(spread @ spread.T))
            for spread in (each.projector.spread[own] for each in (fit, fit.smooth))
        )
        plain = without.cost - without.shortfall - fit.cost + halo.penalty
        instead = without.fields
        if plain > STRONG:
            instead = min(instead, standing_in(fit.smooth, instead, plain), key=lambda f: f.gain)
        # The fields' gain counts the room that they give to the halo, which is no better fit.
        # Nor may they add to its fall: they would be cancelling a halo that is far from linear.
        fall = plain + min(fit.fields.gain - (rough - smooth) - instead.gain, 0)
        penalty = sum(each.offset**2 for each in halo.parameters[2:])
        occam = (rough - penalty) / 2 + math.log(math.tau * TETHER**2)
        return cls(fit.lean(), fall, instead.mass.scatter, occam)

    @property
    def significance(self) -> float:
        return math.sqrt(max(self.fall, 0) / self.scatter)

    def delta_ln_z(self, area: float) -> float:
        """By Laplace's approximation, for a halo anywhere in `area` arcsec²."""
        return self.fall / self.scatter / 2 + self.occam - math.log(area)
