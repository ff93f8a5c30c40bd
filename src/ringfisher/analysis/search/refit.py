"""A peak of the map, refitted without linearising, and with the macro-model free."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.search.significance import Peak
from ringfisher.fit.joint import Joint
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.refinement import MacroPrior, is_physical, refine
from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes import nfw
from ringfisher.model.light.source import PriorForm, SourcePrior
from ringfisher.model.mass.halo import PerturbedModel, Perturber

# The priors are log-normal. Each is its median, and its width in dex.
MASS = 1e9, 1.0  # M☉, projected within 1 kpc
RADIUS = 1.0, 0.6  # kpc
TRUNCATION = 5.0, 0.5  # τ
# In arcsec. It only keeps a refit near its peak: Δ ln Z is for a uniform prior over the map.
TETHER = 0.3
# The fall of −2 ln Z that ends a refit.
TOLERANCE = 0.3
# The source's prior adapts until that gains less than this, or so many times.
SETTLED, MOST_ADAPTATIONS = 2.0, 3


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

    def joined(self, smooth: MacroPrior, model: PerturbedModel) -> MacroPrior:
        """For all the parameters of `model`."""
        medians = MASS[0] / self.mass_per_convergence, RADIUS[0] * self.aperture, TRUNCATION[0]
        place, count = model.fiducial[model.own][:2], len(model.halo.names)
        mean = place.new_tensor([*place.tolist(), *np.log(medians)][:count])
        widths = [TETHER, TETHER, *(math.log(10) * p[1] for p in (MASS, RADIUS, TRUNCATION))]
        width = place.new_tensor(widths[:count])
        return MacroPrior(torch.cat([smooth.mean, mean]), torch.cat([smooth.width, width]))

    def excess(self, kappa_s: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """−2 ln of the prior of NFW haloes too heavy for it, for κ_s [scale_radius, y, x]."""
        mean = nfw.mean_convergence(torch.from_numpy(self.aperture / radii)).numpy()
        mass = abs(kappa_s) * mean[:, None, None] * self.mass_per_convergence
        return (np.log10((mass / MASS[0]).clip(min=1)) / MASS[1]) ** 2


@dataclass(frozen=True)
class Refit:
    """The best lens with a halo. It keeps none of the fit's matrices, which are large."""

    model: PerturbedModel
    prior: MacroPrior
    sources: list[tuple[PriorForm, float]]  # each band's prior, and its λ
    cost: float  # −2 ln of the posterior, less the halo's own prior
    covariance: Tensor  # [parameter, parameter]
    log_volume: float  # of the posterior, over the prior's

    @classmethod
    def of(cls, fit: Joint, prior: MacroPrior) -> "Refit":
        model, posterior = fit.macro, Posterior.of(fit, prior)
        assert isinstance(model, PerturbedModel)
        cost = cost_of(fit, prior, model.own.start)
        sources = [(band.prior.form, band.strength) for band in fit.bands]
        return cls(model, prior, sources, cost, posterior.covariance, posterior.log_volume)

    def evidence(self, like: Joint) -> Joint:
        """Its matrices again, from any fit on the same pixels and mesh."""
        pairs = zip(like.moved(self.model).bands, self.sources, strict=True)
        return Joint(
            [
                replace(
                    band, prior=SourcePrior.of(band.mapping.plane.mesh, form), strength=strength
                )
                for band, (form, strength) in pairs
            ]
        )

    @cached_property
    def halo(self) -> Tensor:
        """Its parameters."""
        return self.model.fiducial[self.model.own]

    @property
    def place(self) -> np.ndarray:
        """(x, y) in arcsec."""
        return self.halo[:2].cpu().numpy()

    @property
    def errors(self) -> list[float]:
        """Of the halo's parameters."""
        return list(self.covariance.diagonal()[self.model.own].sqrt().tolist())

    def within(self, later: Posterior) -> "Refit":
        """With the values and errors of a `later` fit, which can have more haloes."""
        count = len(self.model.names)
        model = replace(self.model, fiducial=later.fit.macro.fiducial[:count])
        return replace(self, model=model, covariance=later.covariance[:count, :count])

    @property
    def penalty(self) -> float:
        """−2 ln of the prior of the halo's mass and profile."""
        offset = (self.model.fiducial - self.prior.mean) / self.prior.width
        return float(offset[self.model.own][2:].square().sum())

    def log_evidence(self, area: float) -> float:
        """By Laplace's approximation, for a halo anywhere in `area` arcsec²."""
        tether = math.log(math.tau * TETHER**2 / area)
        return self.log_volume + tether - (self.cost + self.penalty) / 2


def cost_of(fit: Joint, prior: MacroPrior, parameters: int) -> float:
    """−2 ln of the posterior, with the prior of only so many of the first `parameters`."""
    return fit.cost + float(prior.offset(fit)[:parameters].square().sum())


def best_fit(start: Joint, prior: MacroPrior) -> Joint:
    """The source's prior was read off another lens, which it would favour. So it adapts too."""
    fit = refine(start, prior, TOLERANCE).fit
    for _ in range(MOST_ADAPTATIONS):
        last, fit = fit, fit.adapted()
        if last.cost - fit.cost < SETTLED:
            return min(last, fit, key=prior.cost)
        fit = refine(fit, prior, TOLERANCE).fit
    return fit


def start_at(smooth: Posterior, peak: Peak, aperture: float) -> PerturbedModel:
    """Where the linear response puts the halo and the macro-model."""
    fit, macro = smooth.fit, smooth.fit.macro
    mapped = Perturber("nfw", aperture, math.copysign(1, peak.scale_convergence))
    place, kappa_s = macro.fiducial.new_tensor(peak[:2]), abs(peak.scale_convergence)
    parameters = mapped.parameters(place, kappa_s, peak.scale_radius, 1)
    alpha = peak.deflection(fit.rays)
    mimic = smooth.mimic(smooth.response(alpha[..., None]))[: len(macro.names), 0]
    moved = macro.fiducial - mimic * smooth.prior.width
    if is_physical(macro.names, moved):
        macro = replace(macro, fiducial=moved)
    return PerturbedModel.of(macro, mapped, parameters)


def refit_from(like: Joint, model: PerturbedModel, smooth: MacroPrior, priors: HaloPrior) -> Refit:
    """On the pixels and the mesh of `like`, and from its source's prior."""
    prior = priors.joined(smooth, model)
    return Refit.of(best_fit(like.moved(model), prior), prior)


def with_profile(model: PerturbedModel, profile: str) -> PerturbedModel:
    """With the same place, radius and mass in the aperture."""
    halo, own = model.halo._replace(profile=profile), model.fiducial[model.own]
    values = torch.cat([own, own.new_tensor([math.log(TRUNCATION[0])])])[: len(halo.names)]
    return PerturbedModel.of(model.without_halo(), halo, values)


def significance_of(gain: float) -> float:
    """For a fall of −2 ln Z."""
    return math.sqrt(max(gain, 0))
