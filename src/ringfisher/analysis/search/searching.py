"""The search of one lens: map, refit and, after a detection, search again.

The lens's fields are free in every refit, each under the Δ that this refit prefers.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ringfisher.analysis.search.candidate import MOST_UPHEAVAL, Candidate
from ringfisher.analysis.search.colours import agreement, band_significances
from ringfisher.analysis.search.controls import CONTROLS, controls, light_at
from ringfisher.analysis.search.refit import (
    HaloPrior,
    best_fit,
    cost_of,
    log_evidence,
    significance_of,
)
from ringfisher.analysis.search.significance import Peak, SignificanceMap, distinct
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.fit.fitting import resumed
from ringfisher.fit.no_lens import lensing_ln_z
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import LENSING, Quality
from ringfisher.fit.refinement import climbed
from ringfisher.fit.rough import RoughFit
from ringfisher.io.settings.search import Search
from ringfisher.model import accuracy
from ringfisher.model.caches import forget
from ringfisher.model.light.unlensed import PsfError
from ringfisher.model.mass.lens import Lens

log = logging.getLogger(__name__)

# Of a map's peaks, the highest is refitted, and others if they reach this z and this share of it.
WORTH_REFITTING, RUNNER_UP = 3.0, 0.75
# If the fields gain this much, the highest peak of a map without them is refitted too, provided
# that its z² is this share of their gain.
HIDING, EXPLAINED = 15.0, 0.7
# A fall of −2 ln Z so large that the smooth fit's mesh and noise cannot have been right.
FAR = 400.0


@dataclass(frozen=True)
class Pass:
    """One map, and the refits of its peaks."""

    fit: ObservedFit  # with the PSF's error free
    rough: RoughFit  # at its best
    wanted: Search
    priors: HaloPrior
    first_radius: float  # θ_E of the fit without any halo
    is_doubted: bool = False  # whether that fit may be no lens
    runs_controls: bool = False

    @classmethod
    def first(cls, fit: ObservedFit, wanted: Search, priors: HaloPrior) -> "Pass":
        if fit.given:
            start = resumed(fit)
        else:
            freer = fit.smooth.with_light([[PsfError(band.arcs)] for band in fit.bands])
            forget(fit)
            start = replace(freer, fields=fit.fields)
        radius, is_doubted = fit.lens.einstein_radius, fit.lensing_ln_z < LENSING
        return cls(*_with_fields_free(start), wanted, priors, radius, is_doubted)

    @cached_property
    def map(self) -> SignificanceMap:
        return SignificanceMap.of(
            self.rough, self.wanted.scale_radii, self.rough.found.mass.scatter
        )

    def candidates(self, level: float) -> tuple[list[Candidate], RoughFit]:
        """The most significant first, and its fit. Under an infinite `level` none is examined."""
        (best, *others), without = self._refits(1), self.rough
        if significance_of(without, best) >= level:
            best, without = self._improved(best)
        first, *rest = (self._candidate(without, fit.lean()) for fit in (best, *others))
        first = replace(first, examined=level < np.inf)
        if self.runs_controls and not first.doubts(level):
            kept = dict(zip(CONTROLS, (*controls(without, best), self.deepest), strict=True))
            log.info("controls: %s", ", ".join(f"{k} {v:.1f}σ" for k, v in kept.items()))
            first = replace(first, controls=kept)
        return [first, *rest], best

    def after(self, fit: RoughFit) -> "Pass":
        """Once a halo has come into the `fit`, or has left it.

        The light, the noise, the mesh, the source's prior and the fields are all found again.
        """
        plain = climbed(fit.smooth, accuracy.REFIT_TOLERANCE)
        is_far = abs(plain.cost - self.fit.cost) > FAR
        forget(self)
        start = resumed(plain, is_far)
        if self.is_doubted:  # a heavy halo that the model lacks makes no lens at all fit better
            start = replace(start, lensing_ln_z=lensing_ln_z(start))
        plain, rough = _with_fields_free(start)
        return replace(self, fit=plain, rough=rough)

    def settled(self, candidate: Candidate, index: int) -> Candidate:
        """The `candidate` as this pass has it, as the halo of that `index`, beside any others."""
        faults = " ".join(Quality(self.fit).faults())
        return replace(candidate, **self._measured(self.rough, index), faults=faults)

    @cached_property
    def deepest(self) -> float:
        """The significance of the best halo of negative mass."""
        return significance_of(self.rough, self._refits(-1)[0])

    def _upheaval(self, fit: ObservedFit) -> float:
        return abs(fit.lens.einstein_radius / self.first_radius - 1)

    @cached_property
    def _plain_map(self) -> SignificanceMap:
        return SignificanceMap.of(self.fit.smooth, self.wanted.scale_radii)

    def _peaks(self, found: SignificanceMap, sign: int) -> list[Peak]:
        """Far from the arcs, a high z can need more mass than any halo has."""
        z = sign * found.significance
        return found.peaks(z * abs(z) - self.priors.excess(z * found.error, found.scale_radius))

    def _refits(self, sign: int) -> list[RoughFit]:
        """The best first."""
        (best, *others), most = self._peaks(self.map, sign), accuracy.MOST_REFITS
        # The linear response can rank a heavy halo below several of its rivals.
        least = max(WORTH_REFITTING, RUNNER_UP * sign * best.significance)
        peaks = [best, *(peak for peak in others[: 3 * most] if sign * peak.significance > least)]
        # And a strong one raises the field, which then hides it in the map.
        hidden = None
        if (gain := self.rough.found.gain) > HIDING:
            hidden = self._peaks(self._plain_map, sign)[0]
            peaks = [hidden, *peaks] if hidden.significance**2 > EXPLAINED * gain else peaks
        peaks = distinct(peaks, self.rough)[:most] if peaks[1:] else peaks
        near, kept = accuracy.SAME_PLACE * self.fit.before[0].frame.resolution, list[RoughFit]()
        for fit in sorted((self._refit(peak, peak is hidden) for peak in peaks), key=cost_of):
            place = fit.lens.haloes[-1].place
            if all(np.hypot(*(place - other.lens.haloes[-1].place)) > near for other in kept):
                kept.append(fit)
        return kept

    def _refit(self, peak: Peak, is_hidden: bool = False) -> RoughFit:
        """A hidden halo has shaped the source's prior and the modes, so those are found again."""
        start = self.fit.smooth if is_hidden else self.rough
        moved = best_fit(start.moved(self.priors.start_at(start, peak, self.wanted.profiles[0])))
        if not isinstance(moved, RoughFit):
            moved = best_fit(RoughFit.about(moved, self.rough.found).holding_the_last_part())
        fit = moved.lean()
        log.info(
            "z = %.1f at (%.2f, %.2f): −2 ln Z falls by %.1f at (%.2f, %.2f), under Δ = %.2g",
            *(peak.significance, peak.x, peak.y, self.rough.cost - cost_of(fit)),
            *(*fit.lens.haloes[-1].place, fit.amplitudes[0]),
        )
        return fit

    def _improved(self, first: RoughFit) -> tuple[RoughFit, RoughFit]:
        """With the best of the profiles; and the best lens without the halo."""
        if not self._upheaval(first) < MOST_UPHEAVAL:
            return first, self.rough
        rest, halo = Lens(first.lens.parts[:-1]), first.lens.haloes[-1]
        lenses = (self.priors.added(rest, halo, name) for name in self.wanted.profiles[1:])
        fits = [first, *(best_fit(first.moved(lens)) for lens in lenses)]
        best = max(fits, key=lambda fit: log_evidence(fit, 1)).lean()
        # The halo may only have led the lens out of a false optimum.
        rival = best_fit(self.rough.moved(Lens(best.lens.parts[:-1]))).lean()
        return best, min(self.rough, rival, key=lambda fit: fit.cost)

    def _candidate(self, without: RoughFit, fit: RoughFit) -> Candidate:
        return Candidate(
            **self._measured(fit, -1),
            significance=significance_of(without, fit),
            delta_ln_z=log_evidence(fit, self.map.area) + (without.cost - without.shortfall) / 2,
            by_band=band_significances(without, fit),
            agreement=agreement(fit),
            shortfall=without.shortfall + fit.shortfall,
        )

    def _measured(self, fit: ObservedFit, index: int) -> dict[str, Any]:
        """The fields of a `Candidate` that the halo of that `index` has from its `fit` alone."""
        lens, halo = fit.lens, fit.lens.haloes[index]
        own = lens.slices[lens.parts.index(halo)]
        return {
            "halo": halo,
            "covariance": fit.covariance[own, own],
            "searched": self.map.covers(halo.place),
            "upheaval": self._upheaval(fit),
            "light": light_at(fit, halo.place),
        }


def _with_fields_free(fit: ObservedFit) -> tuple[ObservedFit, RoughFit]:
    """The first has the Δ with which the second starts, so that a limit can go on from it."""
    assert fit.fields
    rough = RoughFit.about(fit.smooth, fit.fields)
    if rough.found.gain > HIDING:  # its source's prior must adapt as that of a hidden halo will
        plain = best_fit(fit.smooth)
        fit, rough = replace(plain, converged=fit.converged), RoughFit.about(plain, fit.fields)
    return replace(fit.lean(), fields=rough.found), best_fit(rough)


@dataclass(frozen=True)
class Findings:
    first: SignificanceMap  # of the smooth lens
    places: float  # independent ones, in that map
    threshold: float
    candidates: list[Candidate]  # those put into the model in turn, and then the last map's peaks
    last: Pass  # whose haloes are the detections
    lumpy: RoughFit  # with the best peak that is left

    @property
    def detections(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.doubts(self.threshold)]

    @property
    def effective_threshold(self) -> float:
        """What another halo would need. The search ends at a peak that fails."""
        failed = [each.reach for each in self.candidates if each.doubts(self.threshold)]
        return min([max([self.threshold, *failed]), *(d.significance for d in self.detections)])


def search(current: Pass) -> Findings:
    """The fit is judged only once it has every halo, since one that it lacks would make it poor."""
    first, wanted = current.map, current.wanted
    places = independent_places(first.null_maxima)
    level = threshold(wanted.false_alarm_rate, places)
    taken: list[Candidate] = []
    before: list[Pass] = []  # each of those
    while True:
        left, lumpy = current.candidates(level if len(taken) < wanted.most_detections else np.inf)
        if left[0].doubts(level):
            break
        taken.append(left[0])
        before.append(current)
        current = current.after(lumpy)
    judged, kept = dict(enumerate(taken)), list(range(len(taken)))
    while kept:
        judged |= {i: current.settled(taken[i], place) for place, i in enumerate(kept)}
        if not (failed := [i for i in kept if judged[i].doubts(level)]):
            break
        # A limit takes the last fit to hold only detections. The rest are then judged without it.
        gone, fit = judged[failed[-1]], current.rough
        kept.remove(failed[-1])
        if kept == list(range(len(kept))):
            # Refitting would end a little elsewhere, so that a verdict hung on a halo that is gone.
            forget(current)
            current = before[len(kept)]
        else:
            lens = Lens([part for part in fit.lens.parts if part is not gone.halo])
            current = current.after(best_fit(fit.moved(lens)))
    return Findings(first, places, level, [*judged.values(), *left], current, lumpy)
