"""How often a sample's intervals hold the true half-mode mass, in whole mock images.

lenstronomy traces their haloes through all their planes, and they are fitted and searched as real
ones are.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.false_alarms import drawn, first_pass, fitted
from benchmarks.measuring import resumable
from benchmarks.random_lenses import Z_LENS, Z_SOURCE, RandomLens
from ringfisher.analysis.limits.counts import Counts
from ringfisher.analysis.limits.lens import contribution
from ringfisher.analysis.limits.likelihood import Likelihood
from ringfisher.analysis.limits.marginal import Marginal
from ringfisher.analysis.limits.reach import Reach, populations
from ringfisher.analysis.limits.universe import Universe
from ringfisher.analysis.search.masses import physical
from ringfisher.analysis.search.searching import search
from ringfisher.io.settings.limits import Limits
from ringfisher.model.cosmology import Sightline
from ringfisher.model.haloes.relations import Relations


class Dense(Relations):
    """With real concentrations, a few dozen mocks would hold no detection, and test nothing."""

    def concentration(
        self, mass: np.ndarray, z: np.ndarray | float, half_mode_mass: float = 0.0
    ) -> np.ndarray:
        return DENSER * super().concentration(mass, z, half_mode_mass)


DENSER = 6
RELATIONS = Dense(Sightline("Planck18", Z_LENS, Z_SOURCE), "colossus", 0.15)
FRACTION = 0.02
WANTED = Limits(
    masses=(3e9, 1e11),
    field_mass_max=1e11,
    line_of_sight=2,
    half_mode_mass=(1e8, 1e12),
    subhalo_fraction=(FRACTION, FRACTION),
    shining_mass=(1e16, 1e16),  # these haloes have no light
).settled(0.01)
TRUTHS, LENSES = np.geomspace(*WANTED.half_mode_mass, 13)[1::2], 12
# Of high S/N, and not masked.
SEEDS = [seed for seed in range(4000, 5000, 2) if seed % 8 != 6][: LENSES * len(TRUTHS)]
FIELD = 7.0  # arcsec


def true_mass(seed: int) -> float:
    return float(TRUTHS[SEEDS.index(seed) % len(TRUTHS)])


def with_haloes(seed: int) -> RandomLens:
    lens, planes = drawn(seed), []
    for model in populations(WANTED.model, RELATIONS, true_mass(seed), FRACTION):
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
    reach = {name: np.asarray(values).tolist() for name, values in vars(lens["reach"]).items()}
    return {"faults": lens["faults"], "masses": masses, "reach": reach, "seed": seed}


def covers(marginal: Marginal, truth: float) -> list[bool]:
    """At 68 % and at 95 %."""
    return [marginal.quantile(p) < truth < marginal.quantile(1 - p) for p in (0.16, 0.025)]


def counts_of(row: dict[str, Any]) -> Counts:
    reach = Reach(**{name: np.array(values) for name, values in row["reach"].items()})
    return Counts.of(reach, 0.01, row["masses"], WANTED)


def report(yardstick: float) -> Iterator[str]:
    rows = resumable(analysed, [(seed,) for seed in SEEDS])
    good, hits, totals = [row for row in rows if not row["faults"]], [], np.zeros(2)
    yield f"{len(good)} of {len(rows)} whole mocks were fitted well"
    for truth in TRUTHS:
        own = Counts.pooled((counts_of(row), 1) for row in good if true_mass(row["seed"]) == truth)
        likelihood = Likelihood.of(own)
        marginal = likelihood.half_mode_mass(likelihood.log_weights())
        counts = own.found.sum(), own.expected(Universe(truth, FRACTION, shining_mass=1e16)).sum()
        totals += counts
        hits.append(covers(marginal, truth))
        ends = np.log10([truth, *map(marginal.quantile, (0.025, 0.16, 0.84, 0.975))]).round(1)
        yield f"  10^{ends[0]}: {counts[0]} found, {counts[1]:.1f} expected; ends {ends[1:]}"
    yield f"{totals[0]:.0f} detections, and {totals[1]:.1f} expected"
    yield f"of {len(hits)} samples, the 68 % and 95 % intervals hold {np.sum(hits, axis=0)}"
