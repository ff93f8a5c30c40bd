"""The fit of an observed lens, from its image to its last round."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import torch

from ringfisher.analysis.fit.beginning import expected_lens, found_model, given_model
from ringfisher.analysis.fit.model import Model
from ringfisher.analysis.fit.refinement import MacroPrior
from ringfisher.analysis.fit.rounds import Plan, Round, Rounds
from ringfisher.analysis.fit.start import Start, differ
from ringfisher.errors import InputError
from ringfisher.io.readers.observed_lens import ObservedLens
from ringfisher.io.settings.lenses import Lens, Macro

COARSE, MIDDLE, FINE = Plan(0.6, 2, 2.0), Plan(0.75, 2, 0.5, chooses=True), Plan(1.0, 3, 0.1)
# Another of the search's lenses is fitted too, if it is within this much of the best −2 ln Z.
RIVAL = 80.0
# Maps of haloes reach this many Einstein radii, and at least beyond the annulus.
MAP_REACH = 2.2

Rival = tuple[float, float]  # another lens that was fitted: its θ_E, and its cost over the best's


@dataclass(frozen=True)
class Outcome:
    """Where a fit stands: enough to judge it."""

    rounds: Rounds
    last: Round
    model: Model  # the last round's, or the one that a file gave
    is_given: bool  # whether it is the latter
    prior: MacroPrior
    radii: tuple[float, float]  # of the annulus
    map_shape: tuple[int, ...]  # the middle pixels of the frame, over which haloes are mapped
    rivals: list[Rival]


@dataclass(frozen=True)
class Fit(Outcome):
    observed: ObservedLens  # in the frame of the fit
    image_shape: tuple[int, ...]  # of the whole of it
    source_fov: float | None  # the width of the source's picture, if the user has set it
    subsamples: int  # for later stages


def fit_observed(
    whole: ObservedLens, settings: Lens, macro: Macro, subsamples: int, device: torch.device
) -> Fit:
    """A lens and source that a file gives are kept. The rounds then find only its prior."""
    rounds = Rounds(settings, whole.data.correlation is None, device)
    begin = given_model if whole.data.source else found_model
    observed, first, starts = begin(whole, rounds, macro.multipoles)
    radius = first.macro.value("einstein_radius")

    def prior_of(model: Model) -> MacroPrior:
        expected, width = expected_lens(
            observed, model.frame, model.light, radius, macro.multipoles, device
        )
        return MacroPrior.about(expected, width, macro.slope_prior, macro.multipole_prior)

    held = whole.data.source is not None
    rivals: list[Rival] = []
    model = rounds.after(first, None if held else prior_of(first), COARSE).model
    if held:
        model = rounds.after(model, None, MIDDLE).model
    else:
        model, rivals = _contest(rounds, model, starts, prior_of(model))
    # With one ray to a pixel, bright arcs would bias the lens by 10σ.
    prior, fine = prior_of(model), FINE._replace(rays=max(subsamples, FINE.rays))
    last = rounds.after(model, None if held else prior, fine)
    model = last.model
    if held:
        foreground = model.light.model + last.light.best(last.fitted.image - first.arcs)
        model = replace(model, source=first.source, arcs=first.arcs, foreground=foreground)
    radii = rounds.radii(model)
    reach = max(MAP_REACH * model.macro.value("einstein_radius"), 1.1 * radii[1])
    pixels = math.ceil(reach / model.frame.pixel_scale)
    return Fit(
        rounds=rounds,
        observed=observed,
        image_shape=whole.data.image.shape,
        model=model,
        is_given=held,
        radii=radii,
        map_shape=tuple(min(n, 2 * pixels + n % 2) for n in model.frame.image.shape),
        source_fov=settings.source_fov,
        subsamples=subsamples,
        last=last,
        prior=prior,
        rivals=rivals,
    )


def _contest(
    rounds: Rounds, model: Model, starts: list[Start], prior: MacroPrior
) -> tuple[Model, list[Rival]]:
    """The middle round, for `model` and for those `starts` that the search could not rule out."""
    holder = rounds.after(model, prior, MIDDLE)
    entries = [(prior.cost(holder.fit), holder.model)]
    for start in starts:
        if start.cost < RIVAL and all(differ(start.macro, other.macro) for _, other in entries):
            with suppress(InputError):  # a lens that leaves no arcs is no rival
                found = rounds.challenge(holder, start, prior, MIDDLE)
                entries.append((prior.cost(found.fit), found.model))
    (least, best), *others = sorted(entries, key=lambda entry: entry[0])
    return best, [(other.macro.value("einstein_radius"), cost - least) for cost, other in others]
