"""What one round of a fit has solved, band by band."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.joint import Joint
from ringfisher.fit.model import Model
from ringfisher.model.data.frame import Frame


@dataclass(frozen=True)
class Band:
    model: Model
    fit: Evidence
    fitted: Frame  # the data less the light's model, on the pixels and with the noise of the fit
    light: LightSolver

    def with_fit(self, fit: Evidence) -> "Band":
        """With the lens and the source of `fit`, on the same pixels, put into its model."""
        last, light, rng = self.model, self.light, np.random.default_rng(0)
        frame, sky = last.frame, fit.mapping.likelihood.sky
        arcs = frame.blur(lensed := sky.image(fit.sky))
        error = frame.blur(sky.image(fit.mapping.matrices[0] @ fit.scatter(rng, 1)[:, 0]))
        model = replace(
            last,
            macro=fit.mapping.macro,
            source=fit.picture,
            arcs=arcs,
            restored=frame.restored(lensed),
            foreground=last.light.model + light.best(self.fitted.image - arcs),
            error=error + light.scatter(rng) - light.best(error),
        )
        return replace(self, model=model, fit=fit)

    def whitened(self, model: Model | None = None) -> np.ndarray:
        """[y, x] its residuals, or another `model`'s, in units of the noise."""
        return self.light.readout.shown((model or self.model).residual)


@dataclass(frozen=True)
class Round:
    bands: list[Band]
    converged: bool

    @cached_property
    def fit(self) -> Joint:
        return Joint([band.fit for band in self.bands])

    @property
    def models(self) -> list[Model]:
        return [band.model for band in self.bands]

    @property
    def pixel_scale(self) -> float:
        """Of the first band, on whose pixels all maps are."""
        return self.bands[0].fitted.pixel_scale

    def with_fit(self, fit: Joint) -> "Round":
        """For another lens on the same pixels."""
        pairs = zip(self.bands, fit.bands, strict=True)
        return Round([band.with_fit(each) for band, each in pairs], self.converged)
