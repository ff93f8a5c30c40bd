"""The fit of an observed lens, from its image to its last round."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import torch

from ringfisher.errors import InputError
from ringfisher.fit.model import Model, leader
from ringfisher.fit.refinement import MacroPrior
from ringfisher.fit.rounds import Plan, Rounds
from ringfisher.fit.solved import Band, Round
from ringfisher.fit.start.binned import Start, differ
from ringfisher.fit.start.first_bands import expected_lens, found_model, given_model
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
    models: list[Model]  # of each band: the last round's, or the one that a file gave
    is_given: bool  # whether it is the latter
    prior: MacroPrior
    radii: tuple[float, float]  # of the annulus
    map_shape: tuple[int, ...]  # the middle pixels of the frame, over which haloes are mapped
    rivals: list[Rival]

    @property
    def model(self) -> Model:
        """The first band's."""
        return self.models[0]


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
    rounds = Rounds(settings, [band.correlation is None for band in whole.bands], device)
    begin = given_model if whole.data.source else found_model
    observed, first, starts = begin(whole, rounds, macro.multipoles)
    radius = first[0].macro.value("einstein_radius")

    def prior_of(models: list[Model]) -> MacroPrior:
        lit = (m for m in (leader(models), *models) if m.light.shows_galaxy(m.frame))
        model = next(lit, models[0])
        expected, width = expected_lens(
            observed, model.frame, model.light, radius, macro.multipoles, device
        )
        return MacroPrior.about(expected, width, macro.slope_prior, macro.multipole_prior)

    held = whole.data.source is not None
    rivals: list[Rival] = []
    models = rounds.after(first, None if held else prior_of(first), COARSE).models
    if held:
        models = rounds.after(models, None, MIDDLE).models
    else:
        models, rivals = _contest(rounds, models, starts, prior_of(models))
    # With one ray to a pixel, bright arcs would bias the lens by 10σ.
    prior, fine = prior_of(models), FINE._replace(rays=max(subsamples, FINE.rays))
    last = rounds.after(models, None if held else prior, fine)
    models = [_as_given(last.bands[0], first[0])] if held else last.models
    model, radii = models[0], rounds.radii(leader(models))
    reach = max(MAP_REACH * model.macro.value("einstein_radius"), 1.1 * radii[1])
    pixels = math.ceil(reach / model.frame.pixel_scale)
    return Fit(
        rounds=rounds,
        observed=observed,
        image_shape=whole.data.image.shape,
        models=models,
        is_given=held,
        radii=radii,
        map_shape=tuple(min(n, 2 * pixels + n % 2) for n in model.frame.image.shape),
        source_fov=settings.source_fov,
        subsamples=subsamples,
        last=last,
        prior=prior,
        rivals=rivals,
    )


def _as_given(band: Band, given: Model) -> Model:
    foreground = band.model.light.model + band.light.best(band.fitted.image - given.arcs)
    model = replace(band.model, source=given.source, foreground=foreground)
    return replace(model, arcs=given.arcs, restored=given.restored)


def _contest(
    rounds: Rounds, models: list[Model], starts: list[Start], prior: MacroPrior
) -> tuple[list[Model], list[Rival]]:
    """The middle round, for `models` and for those `starts` that the search could not rule out."""
    holder = rounds.after(models, prior, MIDDLE)
    entries = [(prior.cost(holder.fit), holder.models)]
    for start in starts:
        if start.cost < RIVAL and all(differ(start.macro, other[0].macro) for _, other in entries):
            with suppress(InputError):  # a lens that leaves no arcs is no rival
                found = rounds.challenge(holder, start, prior, MIDDLE)
                entries.append((prior.cost(found.fit), found.models))
    (least, best), *others = sorted(entries, key=lambda entry: entry[0])
    return best, [(other[0].macro.value("einstein_radius"), cost - least) for cost, other in others]
