"""A fit in a form that can be stored, and from which its rounds can go on."""

import math
from dataclasses import dataclass

from ringfisher.analysis.fit.fitting import FINE, MIDDLE, Fit, Outcome, Rival
from ringfisher.analysis.fit.model import Model
from ringfisher.analysis.fit.refinement import MacroPrior
from ringfisher.analysis.fit.rounds import Rounds
from ringfisher.io.settings.lenses import Lens


@dataclass(frozen=True)
class Progress:
    """The fields are those of `Fit`."""

    model: Model  # the last round's
    prior: MacroPrior
    rays: int  # along a side of a cell
    measures_noise: bool
    is_given: bool
    radii: tuple[float, float]
    map_shape: tuple[int, ...]
    rivals: list[Rival]
    origin: tuple[float, float]  # the frame's centre, in arcsec from the middle of the user's image
    image_shape: tuple[int, ...]

    @classmethod
    def of(cls, fit: Fit) -> "Progress":
        return cls(
            model=fit.last.model,
            prior=fit.prior,
            rays=math.isqrt(fit.last.fit.mapping.beta.shape[1]),
            measures_noise=fit.rounds.measures_noise,
            is_given=fit.is_given,
            radii=fit.radii,
            map_shape=fit.map_shape,
            rivals=fit.rivals,
            origin=fit.observed.origin,
            image_shape=fit.image_shape,
        )

    def resumed(self, settings: Lens, far: bool = False) -> Outcome:
        """After one more round, or three for a model that is given, or `far` from its best.

        The PSF's error is free in them, since it would pass for a halo or hide one.
        """
        model, device = self.model, self.prior.mean.device
        rounds = Rounds(settings, self.measures_noise, device, frees_psf=True)
        for _ in range(2 * (far or self.is_given)):
            model = rounds.after(model, self.prior, MIDDLE).model
        last = rounds.after(model, self.prior, FINE._replace(rays=self.rays))
        return Outcome(
            rounds=rounds,
            last=last,
            model=last.model,
            is_given=False,
            prior=self.prior,
            radii=self.radii,
            map_shape=self.map_shape,
            rivals=self.rivals,
        )
