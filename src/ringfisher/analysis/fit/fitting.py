"""The fit of an observed lens, from its image to its last round."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import torch

from ringfisher.analysis.fit.beginning import expected_lens, found_model, given_model
from ringfisher.analysis.fit.evidence import Evidence
from ringfisher.analysis.fit.model import Model
from ringfisher.analysis.fit.posterior import FitRecord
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
    """Where a fit stands: enough to judge it, and to go on from it."""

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


@dataclass(frozen=True)
class Progress:
    """What an `Outcome` holds beyond a `FitRecord`, in a form that can be stored."""

    model: Model  # the last round's
    converged: bool
    measures_noise: bool
    is_given: bool
    radii: tuple[float, float]
    map_shape: tuple[int, ...]
    rivals: list[Rival]
    origin: tuple[float, float]  # the frame's centre, in arcsec from the middle of the user's image
    image_shape: tuple[int, ...]  # of that image

    @classmethod
    def of(cls, fit: Fit) -> "Progress":
        return cls(
            model=fit.last.model,
            converged=fit.last.converged,
            measures_noise=fit.rounds.measures_noise,
            is_given=fit.is_given,
            radii=fit.radii,
            map_shape=fit.map_shape,
            rivals=fit.rivals,
            origin=fit.observed.origin,
            image_shape=fit.image_shape,
        )

    def outcome(self, record: FitRecord, settings: Lens) -> Outcome:
        """A lens that a file gave is fitted now, since a halo would move it."""
        fit = record.posterior().fit
        found = Outcome(
            rounds=Rounds(settings, self.measures_noise, fit.source.device),
            last=Round(self.model, fit, record.frame, record.light_solver, self.converged),
            model=self.model,
            is_given=False,
            prior=record.prior,
            radii=self.radii,
            map_shape=self.map_shape,
            rivals=self.rivals,
        )
        return resumed(found, fit, record.prior, 2) if self.is_given else found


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


def resumed(outcome: Outcome, start: Evidence, prior: MacroPrior, count: int) -> Outcome:
    """After `count` more rounds from `start`, which is a fit on the last round's pixels."""
    last = outcome.last
    model = Round.of(last.model, start, last.fitted, last.light, last.converged).model
    for _ in range(count - 1):
        model = outcome.rounds.after(model, prior, MIDDLE).model
    fine = FINE._replace(rays=math.isqrt(start.mapping.beta.shape[1]))
    last = outcome.rounds.after(model, prior, fine)
    return Outcome(
        rounds=outcome.rounds,
        last=last,
        model=last.model,
        is_given=False,
        prior=prior,
        radii=outcome.radii,
        map_shape=outcome.map_shape,
        rivals=outcome.rivals,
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
