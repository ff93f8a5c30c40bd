"""Haloes put into the non-linear simulator and fitted away, against the predicted Δχ².

The data are noiseless and the prior is centred on the true source, so a lens with no halo
gives exactly zero. The refit can move the source together with its prior.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from benchmarks.parts import Fiducial
from benchmarks.refit import Held, least_objective, scene_with
from ringfisher.analysis.forecast.linearity import linear_limit
from ringfisher.analysis.forecast.subhalos import halo_chi2, halo_shift
from ringfisher.model.cosmology import Distances
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration
from ringfisher.model.mass.lens import Lens

POSITIONS = ((1.71, 0.02), (0.2, 1.5), (-1.05, -0.6))
MASSES = (1e7, 1e8, 1e9, 3e9, 1e10, 3e10)


class Injection(Fiducial):
    def halo(self, position: tuple[float, float], mass: Any) -> Haloes:
        masses, distances = np.atleast_1d(mass), Distances.at("Planck18", 0.5, 1)
        at = torch.tensor([position] * len(masses), dtype=torch.float64)
        return Haloes.from_masses(at, masses, concentration(masses), distances)

    def predicted(self, halo: Haloes) -> float:
        return float(halo_chi2(self.fit.response, self.projector, halo, halo.position))

    def shift(self, halo: Haloes) -> float:
        return float(halo_shift(self.fit.response, halo, halo.position))

    def limit(self) -> float:
        return linear_limit([self.scene], self.linear)

    def refitted(self, halo: Haloes) -> float:
        truth = scene_with(self, Lens([*self.macro.parts, Held([], halo)]))
        return least_objective(self, truth.linearize()[0].image, 3e-3 * self.predicted(halo))


def report(yardstick: float) -> Iterator[str]:
    for kind, sigma in (("gradient", 0.01), ("matern", 0.002)):
        detector = {
            "pixel_scale": 0.1,
            "pixels": 45,
            "psf": {"fwhm": 0.15},
            "noise": {"sigma": sigma},
        }
        prior = {"kind": kind, "strengths": "evidence"}
        test = Injection(detector=detector, prior=prior, source={"resolutions": 64})
        limit = test.limit()
        yield f"{kind} prior, σ = {sigma}: linear up to a shift of {limit:.4f}″"
        for mass in MASSES:
            haloes = [test.halo(position, mass) for position in POSITIONS]
            ratios = " ".join(f"{test.refitted(h) / test.predicted(h):.3f}" for h in haloes)
            flagged = sum(test.shift(halo) > limit for halo in haloes)
            yield f"  {mass:.0e} M☉: refitted/predicted {ratios}; {flagged} of 3 flagged"
