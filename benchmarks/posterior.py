"""The posterior's draws, against long random walks on one small lens with a halo.

The walks share only the evidence with the sampler: they use no gradient and no change of variables.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from arviz_stats.base import array_stats

import ringfisher
from benchmarks.false_alarms import first_pass
from benchmarks.measuring import resumable, timed
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.posterior.chains import sampled
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.settings.posterior import Posterior

STEPS, THINNING, WALKS = 10_000, 10, 2


def with_a_halo() -> ObservedFit:
    lens = RandomLens.draw(2, pixels=40, pixel_scale=0.1)
    y, x = (np.array(np.unravel_index(lens.arcs.argmax(), lens.arcs.shape)) - 19.5) * 0.1
    with tempfile.TemporaryDirectory() as folder:
        entry = lens.with_halo(x, y, 0.12, 0.15).write(Path(folder))
        entry |= {"reconstruction": {"resolution": 16}}
        config = ringfisher.load_config(lenses={"mock": entry}, macro={"multipoles": [4]})
        whole = load_observed(settings := config.lenses["mock"])
    fit = fit_observed(whole, settings, config.macro, 2, torch.device("cpu"))
    return first_pass(fit, 0.01).candidates(np.inf)[1].smooth


def drawn() -> dict[str, Any]:
    fit, wanted, rng = with_a_halo(), Posterior(), np.random.default_rng(0)
    seconds, (values, diverging) = timed(lambda: sampled(fit, wanted.chains, wanted.draws, rng))
    return {
        "names": list(fit.lens.named),
        "errors": np.sqrt(fit.covariance.diagonal()).tolist(),
        "values": values.tolist(),
        "diverging": float(diverging.mean()),
        "seconds": seconds,
    }


def walked(seed: int) -> list[list[float]]:
    """By Metropolis's rule."""
    fit, rng, kept = with_a_halo(), np.random.default_rng([seed, 1]), []
    root = 2 * np.linalg.cholesky(fit.covariance / len(fit.covariance))
    lens, cost = fit.lens, fit.cost
    for _ in range(STEPS):
        trial = lens.at(lens.values + root @ rng.standard_normal(len(root)))
        if trial.is_physical and (new := fit.moved(trial).cost) < cost + 2 * rng.exponential():
            lens, cost = trial, new
        kept.append(lens.values.tolist())
    return kept[STEPS // 20 :: THINNING]


def report(yardstick: float) -> Iterator[str]:
    (found,), walks = resumable(drawn, [()]), resumable(walked, [(i,) for i in range(WALKS)])
    both = [np.moveaxis(each, -1, 0) for each in (found["values"], walks)]
    yield f"{found['seconds'] / yardstick:.0f} yardsticks; {found['diverging']:.1%} diverged"
    for name, error, ours, walk in zip(found["names"], found["errors"], *both, strict=True):
        counts = [float(array_stats.ess(each)) for each in (ours, walk)]
        gap, chance = (ours.mean() - walk.mean()) / walk.std(), sum(1 / n for n in counts) ** 0.5
        yield (
            f"{name}: the means differ by {gap:+.2f}σ, for a chance {chance:.2f}; "
            f"σ is {ours.std() / walk.std():.2f} of the walks' and {ours.std() / error:.2f} of the "
            f"fit's; {counts[0]:.0f} and {counts[1]:.0f} effective draws"
        )
