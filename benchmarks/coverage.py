"""Whether whole mock images have as many detections as a limit expects of them.

lenstronomy traces their haloes through all their planes, and they are fitted and searched as real
ones are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.false_alarms import drawn, first_pass, fitted
from benchmarks.measuring import resumable
from benchmarks.random_lenses import Z_LENS, Z_SOURCE, RandomLens
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.lens import contribution
from ringfisher.analysis.limits.reach import populations
from ringfisher.analysis.limits.universe import Universe
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.searching import search
from ringfisher.io.settings.limits import Limits
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations


@dataclass(frozen=True)
class Dense(Relations):
    """With real concentrations, a hundred mocks would hold no detection, and test nothing."""

    factor: float = 1.0

    def concentration(
        self, mass: np.ndarray, z: np.ndarray | float, half_mode_mass: float = 0.0
    ) -> np.ndarray:
        return self.factor * super().concentration(mass, z, half_mode_mass)


RELATIONS = Dense(Sightline("Planck18", Z_LENS, Z_SOURCE), "colossus", 0.15, factor=20)
# Cold, and with no halo that shines.
UNIVERSE = Universe(0, 0.04, shining_mass=1e16)
WANTED = Limits(masses=(5e9, 3e10), field_mass_max=3e10, line_of_sight=4).settled(0.01)
# Of high S/N, and not masked.
SEEDS = [seed for seed in range(4000, 5000, 2) if seed % 8 != 6][:100]
FIELD = 7.0  # arcsec


def with_haloes(seed: int) -> RandomLens:
    lens, planes = drawn(seed), []
    for model in populations(WANTED.model, RELATIONS, 0, UNIVERSE.subhalo_fraction):
        census = replace(model, field=FIELD).drawn(seed)
        haloes, planes = census.haloes(), [*planes, *census.redshift]
        sizes = haloes.scale_convergence.tolist(), haloes.scale_radius.tolist()
        for (x, y), kappa_s, radius in zip(census.position, *sizes, strict=True):
            lens = lens.with_halo(x, y, kappa_s, radius)
    return replace(lens, planes=tuple(planes))


def analysed(seed: int) -> dict[str, Any]:
    found = search(first_pass(fitted(with_haloes(seed)), 0.01))
    last = found.last
    masses = [physical(d.halo, d.covariance, last.priors)["mass_1kpc"] for d in found.detections]
    searched = {
        "effective_threshold": found.effective_threshold,
        "false_alarm_rate": 0.01,
        "candidate_mass_1kpc": masses,
        "candidate_detected": [True] * len(masses),
    }
    lens = contribution(last.fit, searched, WANTED.model, (1, 4), RELATIONS, [])
    counts = Counts.of(lens["reach"], 0.01, masses, WANTED)
    expected = float(Counts.pooled([(counts, 1)]).expected(UNIVERSE).sum())
    return {"good": not lens["faults"], "found": len(masses), "expected": expected}


def report(yardstick: float) -> Iterator[str]:
    table = pd.DataFrame(resumable(analysed, [(seed,) for seed in SEEDS]))
    # A halo that is missed can spoil a fit, so the good ones favour those that are found.
    for name, own in (("all", table), ("good", table[table.good])):
        found, expected = own.found.sum(), own.expected.sum()
        yield (
            f"{len(own)} fits ({name}) have {found} detections, and expect "
            f"{expected:.1f}: a ratio of {found / expected:.2f} ± {expected**-0.5:.2f}"
        )
