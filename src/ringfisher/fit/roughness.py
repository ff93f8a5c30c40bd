"""The fields that a lens's evidence asks for: their modes, and their amplitudes."""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np
import torch

from ringfisher.fisher.projector import Projector
from ringfisher.fit.observed import ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.basis.waves import Waves
from ringfisher.model.caches import knowing
from ringfisher.model.mass.field import (
    AMPLITUDES,
    BEST_SEEN,
    UNSEEN,
    Fields,
    at_best,
    highest_amplitude,
)
from ringfisher.model.mass.lens import Lens

log = logging.getLogger(__name__)

# k θ_E of its longest wave. Longer ones are the power law's and the shear's, which would otherwise
# no longer be the galaxy's mass within the ring and its stretch.
LONGEST = 3.0


def waves_of(fit: ObservedFit) -> tuple[Waves, np.ndarray]:
    """Over the arcs; and [wave] the r.m.s. of each for Δ = 1."""
    radius, (x, y) = fit.lens.einstein_radius, fit.lens.centre.tolist()
    half_width = accuracy.FIELD_RADIUS * radius
    highest = 1 / (accuracy.SHORTEST_WAVE * min(b.frame.resolution for b in fit.before))
    count = int(np.clip(2 * half_width * highest / math.pi, *accuracy.FIELD_WAVES))
    waves = Waves((x, y), half_width, count)
    return waves, waves.spread(LONGEST / radius, math.pi * count / (2 * half_width))


def with_fields(fit: ObservedFit) -> ObservedFit:
    return knowing(replace(fit, fields=fields_of(fit)), cost=fit.cost)


def with_fields_like(smooth: ObservedFit, like: Fields | None) -> ObservedFit:
    """With the same modes, each field under its best Δ, so that two lenses compare."""
    like = like or fields_of(smooth)
    equations = _equations(smooth, like.waves, [own.shapes for own in like.modes])
    fit = replace(smooth, fields=_freed(like, *equations))
    return knowing(fit, cost=smooth.cost, _smooth=smooth)


def standing_in(smooth: ObservedFit, like: Fields, rise: float) -> Fields:
    """The fields of this lens once its last part is gone, which raises its cost by `rise`.

    They then draw most of that part's deflection, so they act to first order about this lens, and
    not about the one without it. There a strong part would leave too large a misfit to be linear.
    """
    own, theta = smooth.lens.slices[-1], smooth.theta
    x, scores = _columns(smooth, like.waves, [each.shapes for each in like.modes])
    alpha = Lens(smooth.lens.parts[:-1]).trace(theta) - smooth.lens.trace(theta)
    columns = smooth.projector.columns
    rest = torch.cat([columns[:, : own.start], columns[:, own.stop :]], dim=1)
    both = torch.cat([x, smooth.response(alpha[..., None])], dim=1)
    fisher = Projector(smooth.solver, rest, flat=False).marginal_fisher(both).cpu().numpy()
    # Its first-order change of the sky is scaled so that it has the `rise` that refits found.
    left = fisher[:-1, -1] * math.sqrt(max(rise, 0) / max(fisher[-1, -1], 1e-300))
    return _freed(like, fisher[:-1, :-1], scores + left)


def _freed(like: Fields, fisher: np.ndarray, score: np.ndarray) -> Fields:
    """The convergence's Δ has no bound, since it must be free to stand in for any halo.

    No brightness's rises: a source that is unlike its prior would drive it to the top.
    """
    highest = [float(AMPLITUDES[-1]), *(own.amplitude for own in like.modes[1:])]
    modes, gain = at_best([own.shapes for own in like.modes], highest, fisher, score)
    return replace(like, modes=modes, gain=gain)


def fields_of(fit: ObservedFit) -> Fields:
    """Of a smooth lens at its best."""
    (waves, spread), bands = waves_of(fit), len(fit.evidence)
    every = np.diag(spread)[:, spread > 0]
    # A mesh follows its source, so a shift or a stretch of that changes nothing.
    following, shapes, held = Projector(fit.solver, fit.warps, flat=False), [], []
    for index, (x, _) in enumerate(fit.wave_columns(waves, [every] * (1 + bands))):
        # They are ranked with the lens held, since a mode that it mimics widens its errors.
        most = accuracy.MOST_MODES // (bands if index else 1)
        seen, span = (
            e[..., -most:].cpu().numpy() for e in torch.linalg.eigh(x.T @ (following @ x))
        )
        shapes.append(every @ span)
        held.append(seen)
    fisher, score = _equations(fit, waves, shapes)
    ends = np.cumsum([0, *map(len, held)])
    blocks = (slice(*each) for each in itertools.pairwise(ends))
    highest = [highest_amplitude(fisher[own, own], score[own]) for own in blocks]
    first = at_best(shapes, highest, fisher, score)[0]
    kept = [
        seen >= min(accuracy.FAINTEST_MODE / own.amplitude**2, _faintest(seen))
        for seen, own in zip(held, first, strict=True)
    ]
    shapes, used = [own[:, k] for own, k in zip(shapes, kept, strict=True)], np.concatenate(kept)
    modes, gain = at_best(shapes, highest, fisher[np.ix_(used, used)], score[used])
    sizes = ", ".join(f"{len(own.score)} modes of Δ = {own.amplitude:.2g}" for own in modes)
    log.info("fields of %s gain %.1f", sizes, gain)
    return Fields(waves, spread, modes, gain)


def _faintest(information: np.ndarray) -> float:
    """The λ down to which modes are kept even in a smooth lens, for its map. One always is."""
    return float(min(max(information[-BEST_SEEN:][0], UNSEEN), information[-1]))


def _equations(
    smooth: ObservedFit, waves: Waves, shapes: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """F and b, with the lens and the light free."""
    x, scores = _columns(smooth, waves, shapes)
    return smooth.projector.marginal_fisher(x).cpu().numpy(), scores


def _columns(
    smooth: ObservedFit, waves: Waves, shapes: list[np.ndarray]
) -> tuple[torch.Tensor, np.ndarray]:
    """The sky's change [cell, mode], for all the fields' modes; and b."""
    pairs = smooth.wave_columns(waves, shapes)
    x, scores = (torch.cat(own, dim=-1) for own in zip(*pairs, strict=True))
    return x, smooth.refitted_scores(x, scores).cpu().numpy()
