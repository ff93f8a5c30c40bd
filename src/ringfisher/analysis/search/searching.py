"""The search of one lens: map, refit and, after a detection, search again.

The lens's fields are marginalised after every refit, each under the Δ that this refit prefers.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ringfisher.analysis.search.candidate import MOST_UPHEAVAL, Candidate
from ringfisher.analysis.search.colours import agreement, band_significances
from ringfisher.analysis.search.controls import CONTROLS, controls, light_at
from ringfisher.analysis.search.hiding import needed_significance
from ringfisher.analysis.search.refit import HaloPrior, Refit, best_fit, refitted
from ringfisher.analysis.search.significance import Peak, SignificanceMap, distinct
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.fit.fitting import resumed
from ringfisher.fit.no_lens import lensing_ln_z
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import LENSING, Quality
from ringfisher.fit.resolution import unresolved, with_best_priors
from ringfisher.fit.roughness import with_fields_like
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
# Of the threshold. A refit that reaches it is tried with other priors and profiles.
PROMISING = 0.8
# A lens that gains more has another optimum, and not just the same one refitted.
FALSE_OPTIMUM = 2.0


@dataclass(frozen=True)
class Pass:
    """One map, and the refits of its peaks."""

    fit: ObservedFit  # at its best, with the PSF's error and the fields free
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
            start = fit.with_light([[PsfError(band.arcs)] for band in fit.bands])
            # More nodes then only drew the misfit, and would slow every refit severalfold.
            start = unresolved(start) if fit.cost - fit.rough_cost > FAR else start
            forget(fit)
        radius, is_doubted = fit.lens.einstein_radius, fit.lensing_ln_z < LENSING
        return cls(_at_best(start), wanted, priors, radius, is_doubted)

    @cached_property
    def map(self) -> SignificanceMap:
        return SignificanceMap.of(self.fit, self.wanted.scale_radii)

    def candidates(self, level: float) -> tuple[list[Candidate], ObservedFit]:
        """The most significant first, and its fit. Under an infinite `level` none is examined."""
        (best, *others), without = self._refits(1), self.fit
        if best.significance >= PROMISING * level and self._upheaval(best.fit) < MOST_UPHEAVAL:
            best, without = self._improved(best)
        if without is not self.fit:  # or they too would be credited with leaving a false optimum
            others = [Refit.of(each.fit, without) for each in others]
        rest = [self._candidate(without, each) for each in others]
        return [self._examined(without, best, level), *rest], best.fit

    def after(self, fit: ObservedFit) -> "Pass":
        """Once a halo has come into the `fit`, or has left it.

        The light, the noise, the mesh, the source's prior and the fields are all found again.
        """
        start = resumed(fit, abs(fit.cost - self.fit.cost) > FAR)
        forget(self)
        if self.is_doubted:  # a heavy halo that the model lacks makes no lens at all fit better
            start = replace(start, lensing_ln_z=lensing_ln_z(start))
        return replace(self, fit=_at_best(start))

    def settled(self, candidate: Candidate, index: int) -> Candidate:
        """The `candidate` as this pass has it, as the halo of that `index`, beside any others."""
        faults = " ".join(Quality(self.fit).faults())
        return replace(candidate, **self._measured(self.fit, index), faults=faults)

    @cached_property
    def deepest(self) -> float:
        """The significance of the best halo of negative mass."""
        return self._refits(-1)[0].significance

    @cached_property
    def _smooth_map(self) -> SignificanceMap:
        return self.map.without_fields(self.fit)

    def _upheaval(self, fit: ObservedFit) -> float:
        return abs(fit.lens.einstein_radius / self.first_radius - 1)

    def _peaks(self, found: SignificanceMap, sign: int) -> list[Peak]:
        """Far from the arcs, a high z can need more mass than any halo has."""
        z = sign * found.significance
        return found.peaks(z * abs(z) - self.priors.excess(z * found.error, found.scale_radius))

    def _refits(self, sign: int) -> list[Refit]:
        """The best first."""
        (best, *others), most = self._peaks(self.map, sign), accuracy.MOST_REFITS
        # The linear response can rank a heavy halo below several of its rivals.
        least = max(WORTH_REFITTING, RUNNER_UP * sign * best.significance)
        peaks = [best, *(peak for peak in others[: 3 * most] if sign * peak.significance > least)]
        # And a strong one raises the field, which then hides it in the map.
        if (gain := self.fit.cost - self.fit.rough_cost) > HIDING:
            hidden = self._peaks(self._smooth_map, sign)[0]
            peaks = (
                [hidden, *peaks] if hidden.significance**2 > min(EXPLAINED * gain, FAR) else peaks
            )
        peaks = distinct(peaks, self.fit)[:most] if peaks[1:] else peaks
        near, kept = accuracy.SAME_PLACE * self.fit.before[0].frame.resolution, list[Refit]()
        for refit in sorted(map(self._refit, peaks), key=lambda each: -each.significance):
            place = refit.fit.lens.haloes[-1].place
            if all(np.hypot(*(place - other.fit.lens.haloes[-1].place)) > near for other in kept):
                kept.append(refit)
        return kept

    def _refit(self, peak: Peak) -> Refit:
        lens = self.priors.start_at(self.fit.smooth, peak, self.wanted.profiles[0])
        refit = Refit.of(refitted(self.fit.moved(lens)), self.fit)
        log.info(
            "z = %.1f at (%.2f, %.2f): −2 ln Z falls by %.1f at (%.2f, %.2f); %.1f without fields",
            *(peak.significance, peak.x, peak.y, refit.fall),
            *(*refit.fit.lens.haloes[-1].place, self.fit.cost - refit.fit.cost),
        )
        return refit

    def _improved(self, first: Refit) -> tuple[Refit, ObservedFit]:
        """With the best of the profiles; and the best lens without the halo.

        A halo that the model lacks makes its source seem rougher, so that prior is chosen again.
        """
        start = replace(with_best_priors(first.fit), fields=self.fit.fields)
        rest, halo = Lens(start.lens.parts[:-1]), start.lens.haloes[-1]
        lenses = [self.priors.added(rest, halo, name) for name in self.wanted.profiles[1:]]
        lenses += [start.lens] * (start.cost < first.fit.cost - FALSE_OPTIMUM)
        refits = [first, *(Refit.of(refitted(start.moved(lens)), self.fit) for lens in lenses)]
        best = max(refits, key=lambda each: each.delta_ln_z(1))
        # The halo may only have led the lens out of a false optimum.
        rival = best_fit(start.smooth.moved(Lens(best.fit.lens.parts[:-1]))).lean()
        if rival.cost < self.fit.cost - FALSE_OPTIMUM:
            without = with_fields_like(rival, self.fit.fields).lean()
            return Refit.of(best.fit, without), without
        return best, self.fit

    def _examined(self, without: ObservedFit, refit: Refit, level: float) -> Candidate:
        found = replace(self._candidate(without, refit), examined=level < np.inf)
        if not self.runs_controls or found.doubts(level):
            return found
        kept = dict(zip(CONTROLS, (*controls(without, refit.fit), self.deepest), strict=True))
        log.info("controls: %s", ", ".join(f"{k} {v:.1f}σ" for k, v in kept.items()))
        return replace(found, controls=kept)

    def _candidate(self, without: ObservedFit, refit: Refit) -> Candidate:
        fit = refit.fit.lean()  # so that its matrices go with this call
        return Candidate(
            **self._measured(fit, -1),
            significance=refit.significance,
            delta_ln_z=refit.delta_ln_z(self.map.area),
            by_band=band_significances(without, fit),
            agreement=agreement(fit),
            shortfall=without.shortfall + fit.shortfall,
        )

    def _measured(self, fit: ObservedFit, index: int) -> dict[str, Any]:
        """The fields of a `Candidate` that the halo of that `index` has from its `fit` alone."""
        lens, halo = fit.lens, fit.best_lens.haloes[index]
        own = lens.slices[lens.parts.index(lens.haloes[index])]
        return {
            "halo": halo,
            "covariance": fit.scatter * fit.covariance[own, own],
            "searched": self.map.covers(halo.place),
            "upheaval": self._upheaval(fit),
            "light": light_at(fit, halo.place),
            "residual": fit.evidence[0].likelihood.data.shown(fit.bands[0].residual),
        }


def _at_best(start: ObservedFit) -> ObservedFit:
    """Refitted as the lenses with one more halo will be. A fit that did not converge stays so."""
    best = refitted(start)
    return best if start.converged else replace(best, converged=False)


@dataclass(frozen=True)
class Findings:
    first: SignificanceMap  # of the smooth lens
    places: float  # independent ones, in that map
    threshold: float
    candidates: list[Candidate]  # those put into the model in turn, and then the last map's peaks
    last: Pass  # whose haloes are the detections

    @property
    def detections(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.doubts(self.threshold)]

    @cached_property
    def effective_threshold(self) -> float:
        """The √Δχ² that another halo would need. A peak that fails ends a search."""
        failed = [each.reach for each in self.candidates if each.doubts(self.threshold)]
        level = min([max([self.threshold, *failed]), *(d.significance for d in self.detections)])
        return needed_significance(self.last.fit, level)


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
        gone, fit = current.fit.lens.haloes[kept.index(failed[-1])], current.fit
        kept.remove(failed[-1])
        if kept == list(range(len(kept))):
            # Refitting would end a little elsewhere, so that a verdict hung on a halo that is gone.
            forget(current)
            current = before[len(kept)]
        else:
            lens = Lens([part for part in fit.lens.parts if part is not gone])
            current = current.after(refitted(fit.moved(lens)))
    return Findings(first, places, level, [*judged.values(), *left], current)
