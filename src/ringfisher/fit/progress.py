"""A fit in a form that can be stored, and from which its rounds can go on."""

import math
from dataclasses import dataclass, replace

from ringfisher.fit.fitting import FINE, MIDDLE, Fit, Outcome, Rival
from ringfisher.fit.model import Model
from ringfisher.fit.refinement import MacroPrior
from ringfisher.fit.rounds import Rounds
from ringfisher.io.settings.lenses import FitChoices
from ringfisher.model.mass.macro import MacroModel


@dataclass(frozen=True)
class Progress:
    """The fields are those of `Fit`."""

    models: list[Model]  # the last round's
    prior: MacroPrior
    rays: int  # along a side of a cell
    measures_noise: list[bool]
    is_given: bool
    radii: tuple[float, float]
    map_shape: tuple[int, ...]
    rivals: list[Rival]
    origin: tuple[float, float]  # the frame's centre, in arcsec from the middle of the user's image
    image_shape: tuple[int, ...]

    @classmethod
    def of(cls, fit: Fit) -> "Progress":
        return cls(
            models=fit.last.models,
            prior=fit.prior,
            rays=math.isqrt(fit.last.fit.rays.shape[1]),
            measures_noise=fit.rounds.measures_noise,
            is_given=fit.is_given,
            radii=fit.radii,
            map_shape=fit.map_shape,
            rivals=fit.rivals,
            origin=fit.observed.origin,
            image_shape=fit.image_shape,
        )

    def with_macro(self, macro: MacroModel) -> "Progress":
        return replace(self, models=[replace(model, macro=macro) for model in self.models])

    def resumed(self, settings: FitChoices, far: bool = False) -> Outcome:
        """After one more round, or three for a model that is given, or `far` from its best.

        The PSF's error is free in them, since it would pass for a halo or hide one.
        """
        models, device = self.models, self.prior.mean.device
        rounds = Rounds(settings, self.measures_noise, device, frees_psf=True)
        for _ in range(2 * (far or self.is_given)):
            models = rounds.after(models, self.prior, MIDDLE).models
        last = rounds.after(models, self.prior, FINE._replace(rays=self.rays))
        return Outcome(
            rounds=rounds,
            last=last,
            models=last.models,
            is_given=False,
            prior=self.prior,
            radii=self.radii,
            map_shape=self.map_shape,
            rivals=self.rivals,
        )
