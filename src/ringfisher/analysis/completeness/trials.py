"""Haloes of the sensitivity map, planted one at a time and searched for.

Each has the predicted significance at which the trials so far put a half, where it tells most.
Results have their names in completeness.zarr.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ringfisher.analysis.completeness.curve import Curve
from ringfisher.analysis.completeness.planting import planted
from ringfisher.analysis.forecast.detections import SubhaloMap
from ringfisher.analysis.forecast.subhalos import minimum_mass
from ringfisher.analysis.search.refit import HaloPrior
from ringfisher.analysis.search.searching import Findings, Pass, search
from ringfisher.analysis.search.significance import within_reach
from ringfisher.errors import InputError, why_unfittable
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.settings.search import Search
from ringfisher.model.mass.halo import Halo

log = logging.getLogger(__name__)

# Haloes above a mass are as many as this power of it, so that is how detections lie on the sky.
COUNTS = -0.9
# The share of the places at which the heaviest mass must reach a trial's significance.
FEWEST_PLACES = 0.02
# So many misses in a row of the strongest haloes end the trials. Were half detected, 3 % would.
HOPELESS = 5
# A candidate is a halo's within its scale radius, but at least NEAR in arcsec, and at most FAR θ_E.
NEAR, FAR = 0.2, 0.5


@dataclass(frozen=True)
class Trials:
    fit: ObservedFit
    mapped: SubhaloMap
    found: Mapping[str, Any]  # in the real image, as in search.zarr
    wanted: Search
    priors: HaloPrior

    @cached_property
    def searched(self) -> np.ndarray:
        """[y, x] on the map. No halo is detected anywhere else."""
        x, y = self.mapped.x, self.mapped.y
        height, width = np.multiply(self.fit.framing.map_shape, self.fit.detector.pixel_scale)
        inside = (abs(x) < width / 2) & (abs(y[:, None]) < height / 2)
        return within_reach(self.fit.lens, x, y) & inside

    @cached_property
    def strongest(self) -> float:
        """The highest significance that is tried: a hair under what the heaviest mass reaches."""
        reached = self.mapped.delta_chi2.max(0)[self.searched]
        return math.sqrt(np.quantile(reached, 1 - FEWEST_PLACES, method="lower")) * (1 - 1e-9)

    def results(self, count: int, seed: int) -> dict[str, Any]:
        if not self.searched.any():
            raise InputError(
                "Its sensitivity map misses the area that is searched, so no halo can be injected. "
                "Set subhalos.pixels and subhalos.pixel_scale to auto."
            )
        curve, rows = Curve(float(self.found["effective_threshold"])), []
        for index in range(count):
            halo, mass, predicted = self.drawn(
                curve.half(), rng := np.random.default_rng([seed, index])
            )
            (x, y), row = halo.place + self.fit.framing.origin, self.tried(halo, rng)
            log.info("a halo of %.1fσ: %s", predicted, row["doubts"] or "Detected.")
            row |= {"kappa_s": halo.scale_convergence, "theta_s": math.exp(halo.values[3])}
            rows.append(row | {"x": x, "y": y, "mass": mass, "predicted_significance": predicted})
            curve = curve.after(predicted, row["detected"])
            missed = np.greater_equal(curve.predicted, self.strongest) & ~np.array(curve.detected)
            if missed[-HOPELESS:].sum() == HOPELESS:
                break
        content: dict[str, Any] = {
            f"injection_{name}": [row[name] for row in rows] for name in rows[0]
        }
        for end, level in zip(("", "_low", "_high"), curve.limit(), strict=True):
            content |= {f"half_significance{end}": level, f"half_mass{end}": self.lightest(level)}
        content |= {"threshold": self.found["threshold"], "truncation": self.mapped.truncation}
        return content | {"searched": self.searched}

    def tried(self, halo: Halo, rng: np.random.Generator) -> dict[str, Any]:
        # Or a lens would seem blind because it had detected as many as it may.
        room = max(self.wanted.most_detections, sum(self.found["candidate_detected"]) + 1)
        wanted = self.wanted.model_copy(update={"most_detections": room})
        try:
            first = Pass.first(planted(self.fit, halo, rng), wanted, self.priors)
            return self.verdict(halo, search(first))
        except Exception as error:
            if not (reason := why_unfittable(error)):
                raise
            return _missed(reason)  # as a real lens with that halo would have no results

    def drawn(self, significance: float, rng: np.random.Generator) -> tuple[Halo, float, float]:
        """A halo, its M200, and its √Δχ²: as near to `significance` as the masses allow."""
        mapped, masses = self.mapped, self._lowest(level := min(significance, self.strongest))
        weights = np.nan_to_num(masses**COUNTS).ravel()
        row, column = divmod(rng.choice(len(weights), p=weights / weights.sum()), len(mapped.x))
        halo = self.halo_at((mapped.x[column], mapped.y[row]), mass := masses[row, column])
        return halo, mass, max(level, math.sqrt(mapped.delta_chi2[0, row, column]))

    def halo_at(self, place: tuple[float, float], mass: float) -> Halo:
        """Between those that were mapped."""
        kappa_s, theta_s = (
            math.exp(np.interp(math.log(mass), np.log(self.mapped.mass), np.log(own[0])))
            for own in (self.mapped.kappa_s, self.mapped.theta_s)
        )
        return Halo.of(place, kappa_s, theta_s, self.mapped.truncation)

    def verdict(self, halo: Halo, findings: Findings) -> dict[str, Any]:
        """A detection that the real image has too must not pass for the halo's."""
        reach = max(NEAR, min(math.exp(halo.values[3]), FAR * self.fit.lens.einstein_radius))
        level = findings.threshold
        near = [c for c in findings.candidates if math.dist(c.halo.place, halo.place) < reach]
        if not near:
            return _missed("No candidate is at its place.")
        best = min(near, key=lambda c: (bool(c.doubts(level)), math.dist(c.halo.place, halo.place)))
        doubts = best.doubts(level)
        if not doubts and len(findings.detections) <= sum(self.found["candidate_detected"]):
            doubts = ["The lens has no more detections with it than without."]
        return {
            "detected": not doubts,
            "significance": best.significance,
            "offset": math.dist(best.halo.place, halo.place),
            "doubts": " ".join(doubts),
        }

    def lightest(self, significance: float) -> float:
        """The M200 that reaches it at the best place; infinite if none does."""
        lowest = np.nan_to_num(self._lowest(significance), nan=np.inf).min()
        return float(lowest) if significance else 0.0

    def _lowest(self, significance: float) -> np.ndarray:
        """[y, x] M200; NaN where no mass reaches `significance`, or it is not searched."""
        lowest = minimum_mass(self.mapped.mass, self.mapped.delta_chi2, significance**2)
        return np.where(self.searched, lowest, np.nan)


def _missed(reason: str) -> dict[str, Any]:
    return {"detected": False, "significance": math.nan, "offset": math.nan, "doubts": reason}
