"""The search of one lens: map, refit, control and, after a detection, search again."""

import logging
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from ringfisher.analysis.fit.evidence import Evidence
from ringfisher.analysis.fit.fitting import Outcome
from ringfisher.analysis.fit.posterior import Posterior
from ringfisher.analysis.fit.progress import Progress
from ringfisher.analysis.fit.quality import Quality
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
from ringfisher.io.settings.lenses import Lens
from ringfisher.io.settings.search import Search

log = logging.getLogger(__name__)

# Of a map's peaks, the highest is refitted, and up to so many in all if they reach this z and this
# share of the highest.
MOST_REFITS, WORTH_REFITTING, RUNNER_UP = 5, 3.5, 0.75
# In pixels: refits that end nearer than this have found the same thing.
SAME_PLACE = 3.0
# The share of the threshold that a candidate must keep under each control.
KEPT = 0.8
# A detection must stand this many times above the best halo of negative mass that is left.
OVER_NEGATIVE = 1.25
# A fall of −2 ln Z so large that the smooth fit's mesh and noise cannot have been right.
UPHEAVAL = 400.0
CONTROLS = {
    "multipoles": "a broader prior on the galaxy's multipoles",
    "finer_source": "a finer source",
    "psf": "an error of the PSF",
    "light": "light or dust at its place",
}


@dataclass(frozen=True)
class Candidate:
    refit: Refit
    significance: float
    delta_ln_z: float
    light: float  # the S/N of light at its place
    residual: np.ndarray  # [y, x] whitened, with it in the model
    # The rest is filled in for the best of a map, if that reaches the threshold.
    controls: dict[str, float] = field(default_factory=dict)  # its significance under each
    negative: float = math.nan  # the significance that negative mass sets against it
    faults: str = ""  # of the fit that has it

    def doubts(self, level: float) -> list[str]:
        """Why it is no detection at the threshold `level`."""
        if self.significance < level:
            return ["It is below the threshold."]
        if not self.controls:
            return ["It was not examined: a higher peak failed, or most_detections was reached."]
        failed = [text for name, text in CONTROLS.items() if self.controls[name] < KEPT * level]
        found = [f"It can be explained by {', or by '.join(failed)}."] * bool(failed)
        found += ["Negative mass fits about as well."] * (self.significance < self.negative)
        return found + [f"The fit is poor even with it. {self.faults}"] * bool(self.faults)


@dataclass(frozen=True)
class Pass:
    """One map, and the refits of its peaks."""

    start: Progress
    lens: Lens
    wanted: Search
    priors: HaloPrior
    far: bool = False  # whether `start` can be far from the best fit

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

    def candidates(self) -> list[Candidate]:
        """The most significant first."""
        best, *others = self._peaks(1)
        # The linear response can rank a heavy halo below several of its rivals.
        least = max(WORTH_REFITTING, RUNNER_UP * best.significance)
        high = [peak for peak in others if peak.significance > least][: 3 * MOST_REFITS]
        refits = map(self._refit, distinct([best, *high], self.posterior)[:MOST_REFITS])
        near, kept = SAME_PLACE * self.outcome.last.fitted.pixel_scale, list[Refit]()
        for refit in sorted(refits, key=lambda each: each.cost):
            if all((refit.halo[:2] - other.halo[:2]).norm() > near for other in kept):
                kept.append(refit)
        return [self._candidate(refit, self._smooth) for refit in kept]

    @cached_property
    def negative(self) -> float:
        """The significance of the best halo of negative mass."""
        peak = self._peaks(-1)[0]
        if -peak.significance < WORTH_REFITTING:
            return -peak.significance
        return significance_of(self.outcome.prior.cost(self._smooth) - self._refit(peak).cost)

    def examined(self, first: Candidate) -> Candidate:
        """With the best of the profiles, and under the controls."""
        rest = (with_profile(first.refit.model, name) for name in self.wanted.profiles[1:])
        start, prior = first.refit.evidence(self._smooth), self.outcome.prior
        refits = [first.refit, *(refit_from(start, each, prior, self.priors) for each in rest)]
        best = max(refits, key=lambda each: each.log_evidence(1))
        # The halo may only have led the lens out of a false optimum.
        rival = best_fit(start.moved(best.model.without_halo()), prior)
        smooth = min(self._smooth, rival, key=prior.cost)
        controls = Controls(self.outcome.last, (smooth, best.evidence(smooth)), best.prior)
        kept = {name: getattr(controls, name)() for name in CONTROLS}
        log.info("under the controls: %s", ", ".join(f"{k} {v:.1f}σ" for k, v in kept.items()))
        return replace(self._candidate(best, smooth), controls=kept, negative=self.negative)

    def with_halo(self, candidate: Candidate) -> "Pass":
        """The light, the noise, the mesh and the source's prior are all found again."""
        refit = candidate.refit
        model = self.outcome.last.with_fit(refit.evidence(self.posterior.fit)).model
        start = replace(self.start, model=model, prior=refit.prior, is_given=False)
        return replace(self, start=start, far=candidate.significance**2 > UPHEAVAL)

    def settled(self, candidate: Candidate) -> Candidate:
        """The `candidate` as this pass has it in its model."""
        last, refit = self.outcome.last, Refit.of(self.outcome.last.fit, self.outcome.prior)
        return replace(
            candidate,
            refit=refit,
            light=light_at(last, refit.halo[:2].cpu().numpy()),
            residual=last.whitened(last.model.residual),
            # A true halo has negative side lobes. Only what it leaves shows the lens's own errors.
            negative=max(candidate.negative, OVER_NEGATIVE * self.negative),
            faults=" ".join(Quality.of(self.outcome, self.posterior).faults()),
        )

    @cached_property
    def _smooth(self) -> Evidence:
        """Without another halo, but refitted as the lenses with one are."""
        return best_fit(self.posterior.fit, self.outcome.prior)

    def _peaks(self, sign: int) -> list[Peak]:
        """Far from the arcs, a high z can need more mass than any halo has."""
        found = self.map
        z = sign * found.significance
        return found.peaks(z * abs(z) - self.priors.excess(z * found.error, found.scale_radius))

    def _refit(self, peak: Peak) -> Refit:
        model = start_at(self.posterior, peak, self.priors.aperture)
        model, prior = with_profile(model, self.wanted.profiles[0]), self.outcome.prior
        refit = refit_from(self.posterior.fit, model, prior, self.priors)
        gain = prior.cost(self._smooth) - refit.cost
        log.info(
            "z = %.1f at (%.2f, %.2f): −2 ln Z falls by %.1f at (%.2f, %.2f)",
            *(peak.significance, peak.x, peak.y, gain, *refit.halo[:2].tolist()),
        )
        return refit

    def _candidate(self, refit: Refit, smooth: Evidence) -> Candidate:
        last, prior = self.outcome.last.with_fit(refit.evidence(smooth)), self.outcome.prior
        area = np.isfinite(self.map.significance[0]).sum() * last.fitted.pixel_scale**2
        log_evidence = Posterior.of(smooth, prior).log_volume - prior.cost(smooth) / 2
        return Candidate(
            refit=refit,
            significance=significance_of(prior.cost(smooth) - refit.cost),
            delta_ln_z=refit.log_evidence(area) - log_evidence,
            light=light_at(last, refit.halo[:2].cpu().numpy()),
            residual=last.whitened(last.model.residual),
        )


@dataclass(frozen=True)
class Findings:
    first: SignificanceMap  # of the smooth lens
    places: float  # independent ones, in that map
    threshold: float
    candidates: list[Candidate]  # the detections in turn, and then the last map's peaks
    values: Tensor  # [parameter] of the lens with every detection
    covariance: Tensor

    @property
    def detections(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.doubts(self.threshold)]


def search(current: Pass) -> Findings:
    """A pass holds gigabytes, so each is dropped before the next is computed."""
    first, wanted = current.map, current.wanted
    places = independent_places(first.null_maxima)
    level, found = threshold(wanted.false_alarm_rate, places), list[Candidate]()
    while True:
        best, *others = current.candidates()
        lens = current.outcome.model.macro.fiducial, current.posterior.covariance
        if best.significance >= level and len(found) < wanted.most_detections:
            best = current.examined(best)
        if not best.doubts(level):
            current = current.with_halo(best)
            best = current.settled(best)
        if best.doubts(level):
            return Findings(first, places, level, [*found, best, *others], *lens)
        found.append(best)
