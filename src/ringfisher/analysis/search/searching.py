"""The search of one lens: map, refit, control and, after a detection, search again."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ringfisher.analysis.search.candidate import MOST_UPHEAVAL, Candidate
from ringfisher.analysis.search.colours import agreement, band_significances
from ringfisher.analysis.search.controls import controls, light_at
from ringfisher.analysis.search.refit import (
    HaloPrior,
    best_fit,
    cost_of,
    delta_ln_z,
    fall_of,
    significance_of,
)
from ringfisher.analysis.search.significance import Peak, SignificanceMap, distinct
from ringfisher.analysis.search.threshold import independent_places, threshold
from ringfisher.fit.fitting import for_haloes, resumed
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.search import Search
from ringfisher.model import accuracy
from ringfisher.model.caches import forget
from ringfisher.model.mass.lens import Lens

log = logging.getLogger(__name__)

# Of a map's peaks, the highest is refitted, and others if they reach this z and this share of it.
WORTH_REFITTING, RUNNER_UP = 3.5, 0.75
# A fall of −2 ln Z so large that the smooth fit's mesh and noise cannot have been right.
FAR = 400.0


@dataclass(frozen=True)
class Pass:
    """One map, and the refits of its peaks."""

    fit: ObservedFit
    wanted: Search
    priors: HaloPrior
    first_radius: float  # θ_E of the fit without any halo

    @classmethod
    def first(cls, fit: ObservedFit, wanted: Search, priors: HaloPrior) -> "Pass":
        start = resumed(fit) if fit.given else for_haloes(fit)
        return cls(start, wanted, priors, fit.lens.einstein_radius)

    @cached_property
    def map(self) -> SignificanceMap:
        return SignificanceMap.of(self.fit, self.wanted.scale_radii)

    def candidates(self, level: float) -> tuple[list[Candidate], ObservedFit]:
        """The most significant first, and its fit. That one is examined if it reaches `level`."""
        (best, *others), smooth = self._refits(1), self._smooth
        place = best.lens.haloes[-1].place
        inside = self.map.covers(place) and self._upheaval(best) < MOST_UPHEAVAL
        if inside and significance_of(smooth, best) >= level:
            best, smooth = self._improved(best)
        first, *rest = (self._candidate(smooth, fit) for fit in (best, *others))
        if inside and first.significance >= level:
            kept = {name: rest for name, *rest in controls(self.fit, smooth, best)}
            values = {name: value for name, (value, _) in kept.items()}
            log.info("controls: %s", ", ".join(f"{k} {v:.1f}σ" for k, v in values.items()))
            short = first.shortfall + kept["light"][1]
            first = replace(first, controls=values, negative=self.negative, shortfall=short)
        return [first, *rest], best

    def after(self, fit: ObservedFit) -> "Pass":
        """Once a halo has come into the `fit`, or has left it.

        The light, the noise, the mesh and the source's prior are all found again.
        """
        start = resumed(fit, abs(self.fit.cost - fit.cost) > FAR)
        forget(self)
        return replace(self, fit=start)

    def settled(self, candidate: Candidate, index: int) -> Candidate:
        """The `candidate` as this pass has it, as the halo of that `index`, beside any others."""
        faults = " ".join(Quality(self.fit).faults())
        return replace(candidate, **self._measured(self.fit, index), faults=faults)

    @cached_property
    def negative(self) -> float:
        """The significance of the best halo of negative mass, found as a true one is."""
        return significance_of(self._smooth, self._refits(-1)[0])

    @cached_property
    def _smooth(self) -> ObservedFit:
        """Without another halo, but refitted as the lenses with one are."""
        return best_fit(self.fit)

    def _upheaval(self, fit: ObservedFit) -> float:
        return abs(fit.lens.einstein_radius / self.first_radius - 1)

    def _peaks(self, sign: int) -> list[Peak]:
        """Those that are worth refitting, of haloes of that `sign`.

        They are the highest without the fields, which take much of a strong halo, and the highest
        with them. The linear response can rank a heavy halo below several of its rivals.
        """
        found = self.map
        # Far from the arcs, a high z can need more mass than any halo has.
        excess = self.priors.excess(found.plain * found.plain_error, found.scale_radius)
        (best, *others), (beside, *_) = (
            found.peaks(sign * z * abs(z) - excess) for z in (found.plain, found.significance)
        )
        least = max(WORTH_REFITTING, RUNNER_UP * sign * best.significance)
        most = accuracy.MOST_REFITS
        high = [beside] * (sign * beside.significance > WORTH_REFITTING)
        high += [peak for peak in others if sign * peak.significance > least][: 3 * most]
        return distinct([best, *high], self.fit.smooth)[:most]

    def _refits(self, sign: int) -> list[ObservedFit]:
        near, kept = accuracy.SAME_PLACE * self.fit.before[0].frame.resolution, list[ObservedFit]()
        for fit in sorted(map(self._refit, self._peaks(sign)), key=cost_of):
            place = fit.lens.haloes[-1].place
            if all(np.hypot(*(place - other.lens.haloes[-1].place)) > near for other in kept):
                kept.append(fit)
        return kept

    def _refit(self, peak: Peak) -> ObservedFit:
        lens = self.priors.start_at(self.fit.smooth, peak, self.wanted.profiles[0])
        fit = best_fit(self.fit.moved(lens)).lean()
        log.info(
            "z = %.1f at (%.2f, %.2f): −2 ln Z falls by %.1f at (%.2f, %.2f)",
            *(peak.significance, peak.x, peak.y, fall_of(self._smooth, fit)),
            *fit.lens.haloes[-1].place,
        )
        return fit

    def _improved(self, first: ObservedFit) -> tuple[ObservedFit, ObservedFit]:
        """With the best of the profiles; and the best lens without the halo."""
        rest, halo = Lens(first.lens.parts[:-1]), first.lens.haloes[-1]
        lenses = (self.priors.added(rest, halo, name) for name in self.wanted.profiles[1:])
        fits = [first, *(best_fit(self.fit.moved(lens)) for lens in lenses)]
        best = max(fits, key=lambda fit: delta_ln_z(self._smooth, fit, 1))
        # The halo may only have led the lens out of a false optimum.
        rival = best_fit(self.fit.moved(Lens(best.lens.parts[:-1])))
        return best.lean(), min(self._smooth, rival, key=lambda fit: fit.rough_cost)

    def _candidate(self, smooth: ObservedFit, lumpy: ObservedFit) -> Candidate:
        lumpy = lumpy.lean()  # so that the matrices which are formed here go again
        return Candidate(
            **self._measured(lumpy, -1),
            significance=significance_of(smooth, lumpy),
            delta_ln_z=delta_ln_z(smooth, lumpy, self.map.area),
            by_band=band_significances(smooth, lumpy),
            agreement=agreement(lumpy),
            shortfall=smooth.shortfall + lumpy.shortfall,
        )

    def _measured(self, fit: ObservedFit, index: int) -> dict[str, Any]:
        """The fields of a `Candidate` that the halo of that `index` has from its `fit` alone."""
        lens, halo = fit.lens, fit.lens.haloes[index]
        own = lens.slices[lens.parts.index(halo)]
        return {
            "halo": fit.best_lens.haloes[index],
            "covariance": fit.covariance[own, own],
            "searched": self.map.covers(halo.place),
            "upheaval": self._upheaval(fit),
            "light": light_at(fit, halo.place),
            "residual": fit.evidence[0].likelihood.data.shown(fit.bands[0].residual),
        }


@dataclass(frozen=True)
class Findings:
    first: SignificanceMap  # of the smooth lens
    places: float  # independent ones, in that map
    threshold: float
    negative: float  # the significance of the best halo of negative mass, in that map
    candidates: list[Candidate]  # those put into the model in turn, and then the last map's peaks
    last: Pass  # whose haloes are the detections

    @property
    def detections(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.doubts(self.threshold)]

    @property
    def effective_threshold(self) -> float:
        """What another halo would need, since a lens is not searched beyond a peak that fails."""
        failed = [each.reach for each in self.candidates if each.doubts(self.threshold)]
        needed = max([self.threshold, *failed])
        return min([needed, *(each.significance for each in self.detections)])


def search(current: Pass) -> Findings:
    """The fit is judged only once it has every halo, since one that it lacks would make it poor."""
    first, wanted = current.map, current.wanted
    places = independent_places(first.null_maxima)
    level, negative = threshold(wanted.false_alarm_rate, places), current.negative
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
        fit = current.fit
        halo = fit.lens.haloes[kept.index(failed[-1])]
        kept.remove(failed[-1])
        if kept == list(range(len(kept))):
            # Refitting would end a little elsewhere, so that a verdict hung on a halo that is gone.
            forget(current)
            current = before[len(kept)]
        else:
            lens = Lens([part for part in fit.lens.parts if part is not halo])
            current = current.after(best_fit(fit.moved(lens)))
    return Findings(first, places, level, negative, [*judged.values(), *left], current)
