"""The search of one lens: map, refit, control and, after a detection, search again."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringfisher.analysis.search.candidate import CONTROLS, MOST_UPHEAVAL, Candidate
from ringfisher.analysis.search.colours import agreement, band_significances
from ringfisher.analysis.search.controls import Controls, light_at
from ringfisher.analysis.search.refit import (
    HaloPrior,
    Refit,
    best_fit,
    refit_from,
    significance_of,
    start_at,
    with_profile,
)
from ringfisher.analysis.search.significance import Peak, SignificanceMap, distinct
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.fit.fitting import Outcome
from ringfisher.fit.joint import Joint
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.progress import Progress
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.io.settings.search import Search

log = logging.getLogger(__name__)

# Of a map's peaks, the highest is refitted, and up to so many in all if they reach this z and this
# share of the highest.
MOST_REFITS, WORTH_REFITTING, RUNNER_UP = 5, 3.5, 0.75
# In pixels: refits that end nearer than this have found the same thing.
SAME_PLACE = 3.0
# A fall of −2 ln Z so large that the smooth fit's mesh and noise cannot have been right.
FAR = 400.0


@dataclass(frozen=True)
class Pass:
    """One map, and the refits of its peaks."""

    start: Progress
    lens: FitChoices
    wanted: Search
    priors: HaloPrior
    far: bool = False  # whether `start` can be far from the best fit
    first_radius: float | None = None  # θ_E of the fit without any halo, if `start` has one

    @cached_property
    def outcome(self) -> Outcome:
        return self.start.resumed(self.lens, self.far)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior.of(self.outcome.last.fit, self.outcome.prior)

    @cached_property
    def map(self) -> SignificanceMap:
        outcome = self.outcome
        return SignificanceMap.of(
            outcome.last, self.posterior, outcome.map_shape, self.wanted.scale_radii
        )

    def candidates(self, level: float) -> list[Candidate]:
        """The most significant first. That one is examined if it reaches `level`."""
        (best, *others), smooth, prior = self._refits(), self._smooth, self.outcome.prior
        small = self._upheaval(best) < MOST_UPHEAVAL
        if small and prior.cost(smooth) - best.cost >= level**2:
            best, smooth = self._improved(best)
        first, *rest = (self._candidate(refit, smooth) for refit in (best, *others))
        if small and first.significance >= level:
            controls = Controls(self.outcome.last, (smooth, best.evidence(smooth)), best.prior)
            kept = {name: getattr(controls, name)() for name in CONTROLS}
            log.info("controls: %s", ", ".join(f"{k} {v:.1f}σ" for k, v in kept.items()))
            first = replace(first, controls=kept, negative=self._negative(smooth))
        return [first, *rest]

    def with_halo(self, candidate: Candidate) -> "Pass":
        """The light, the noise, the mesh and the source's prior are all found again."""
        refit = candidate.refit
        models = self.outcome.last.with_fit(refit.evidence(self.posterior.fit)).models
        start = replace(self.start, models=models, prior=refit.prior, is_given=False)
        far = candidate.significance**2 > FAR
        return replace(self, start=start, far=far, first_radius=self._radius)

    def settled(self, candidate: Candidate, usual: float) -> Candidate:
        """The `candidate` as this pass has it in its model, beside any later ones.

        `usual` is the significance that half of all halo-free lenses reach.
        """
        last, refit = self.outcome.last, candidate.refit.within(self.posterior)
        return replace(
            candidate,
            refit=refit,
            searched=self.map.covers(refit.place),
            upheaval=self._upheaval(refit),
            light=light_at(last, refit.place),
            residual=last.bands[0].whitened(),
            roughness=self.deepest / usual,
            faults=" ".join(Quality.of(self.outcome, self.posterior).faults()),
        )

    @property
    def deepest(self) -> float:
        """The significance of the best halo of negative mass."""
        return self._negative(self._smooth)

    @cached_property
    def _smooth(self) -> Joint:
        """Without another halo, but refitted as the lenses with one are."""
        return best_fit(self.posterior.fit, self.outcome.prior)

    @property
    def _radius(self) -> float:
        return self.first_radius or self.start.models[0].macro.value("einstein_radius")

    def _upheaval(self, refit: Refit) -> float:
        return abs(refit.model.value("einstein_radius") / self._radius - 1)

    def _peaks(self, sign: int) -> list[Peak]:
        """Far from the arcs, a high z can need more mass than any halo has."""
        found = self.map
        z = sign * found.significance
        return found.peaks(z * abs(z) - self.priors.excess(z * found.error, found.scale_radius))

    def _refits(self) -> list[Refit]:
        best, *others = self._peaks(1)
        # The linear response can rank a heavy halo below several of its rivals.
        least = max(WORTH_REFITTING, RUNNER_UP * best.significance)
        high = [peak for peak in others if peak.significance > least][: 3 * MOST_REFITS]
        refits = map(self._refit, distinct([best, *high], self.posterior)[:MOST_REFITS])
        near, kept = SAME_PLACE * self.outcome.last.pixel_scale, list[Refit]()
        for refit in sorted(refits, key=lambda each: each.cost):
            if all(np.hypot(*(refit.place - other.place)) > near for other in kept):
                kept.append(refit)
        return kept

    def _refit(self, peak: Peak) -> Refit:
        model = start_at(self.posterior, peak, self.priors.aperture)
        model, prior = with_profile(model, self.wanted.profiles[0]), self.outcome.prior
        refit = refit_from(self.posterior.fit, model, prior, self.priors)
        log.info(
            "z = %.1f at (%.2f, %.2f): −2 ln Z falls by %.1f at (%.2f, %.2f)",
            *(peak.significance, peak.x, peak.y, prior.cost(self._smooth) - refit.cost),
            *refit.place,
        )
        return refit

    def _improved(self, first: Refit) -> tuple[Refit, Joint]:
        """With the best of the profiles; and the best lens without the halo."""
        start, prior = first.evidence(self._smooth), self.outcome.prior
        rest = (with_profile(first.model, name) for name in self.wanted.profiles[1:])
        refits = [first, *(refit_from(start, each, prior, self.priors) for each in rest)]
        best = max(refits, key=lambda each: each.log_evidence(1))
        # The halo may only have led the lens out of a false optimum.
        rival = best_fit(start.moved(best.model.without_halo()), prior)
        return best, min(self._smooth, rival, key=prior.cost)

    def _negative(self, smooth: Joint) -> float:
        """The significance of the best halo of negative mass, against the lens `smooth`."""
        return significance_of(self.outcome.prior.cost(smooth) - self._negative_cost)

    @cached_property
    def _negative_cost(self) -> float:
        peak = self._peaks(-1)[0]
        if -peak.significance < WORTH_REFITTING:
            return self.outcome.prior.cost(self._smooth) - peak.significance**2
        return self._refit(peak).cost

    def _candidate(self, refit: Refit, smooth: Joint) -> Candidate:
        last = self.outcome.last.with_fit(refit.evidence(smooth))
        prior = self.outcome.prior
        log_evidence = Posterior.of(smooth, prior).log_volume - prior.cost(smooth) / 2
        return Candidate(
            refit=refit,
            significance=significance_of(prior.cost(smooth) - refit.cost),
            delta_ln_z=refit.log_evidence(self.map.area) - log_evidence,
            searched=self.map.covers(refit.place),
            upheaval=self._upheaval(refit),
            light=light_at(last, refit.place),
            residual=last.bands[0].whitened(),
            by_band=band_significances(smooth, last.fit),
            agreement=agreement(last.fit, refit),
        )


@dataclass(frozen=True)
class Findings:
    first: SignificanceMap  # of the smooth lens
    places: float  # independent ones, in that map
    threshold: float
    candidates: list[Candidate]  # those put into the model in turn, and then the last map's peaks
    last: Pass

    @property
    def detections(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.doubts(self.threshold)]

    @property
    def effective_threshold(self) -> float:
        """What another halo would need, to beat the lens's own errors and its failed peaks."""
        level, negative = self.threshold, self.last.deepest
        failed = [each.significance for each in self.candidates if each.doubts(level)]
        needed = max(level, level * negative / threshold(0.5, self.places), *failed)
        return min([needed, *(each.significance for each in self.detections)])


def search(current: Pass) -> Findings:
    """The fit is judged only once it has every halo, since one that it lacks would make it poor.

    A pass holds gigabytes, so each is dropped before the next is computed.
    """
    first, wanted = current.map, current.wanted
    places = independent_places(first.null_maxima)
    level, usual = (threshold(rate, places) for rate in (wanted.false_alarm_rate, 0.5))
    taken: list[Candidate] = []
    while True:
        left = current.candidates(level if len(taken) < wanted.most_detections else np.inf)
        if taken:
            left[0] = left[0].as_a_further_one(level, usual)
        if left[0].doubts(level):
            settled = [current.settled(each, usual) for each in taken]
            return Findings(first, places, level, [*settled, *left], current)
        taken.append(left[0])
        current = current.with_halo(left[0])
