"""All that it takes to form a fit's matrices again. They are too large to keep."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fisher.solvers.source_space import Evidence, Mapping, SourcePlane
from ringfisher.fit.joint import Joint
from ringfisher.fit.posterior import Posterior
from ringfisher.fit.refinement import MacroPrior
from ringfisher.fit.solved import Band, Round
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Light
from ringfisher.model.light.source import PriorForm, SourcePrior
from ringfisher.model.mass.macro import MacroModel


@dataclass(frozen=True)
class BandRecord:
    frame: Frame  # the data less the light's model, as they were fitted
    light: Light
    offsets: np.ndarray  # [0 or 2, y, x] what is free besides that light
    sky: Cells
    plane: SourcePlane
    form: PriorForm
    strength: float

    @classmethod
    def of(cls, band: Band) -> "BandRecord":
        fit, light = band.fit, band.model.light
        offsets = band.light.freedom[len(light.freedom(band.fitted)) :]
        cells, plane = fit.mapping.likelihood.sky, fit.mapping.plane
        return cls(band.fitted, light, offsets, cells, plane, fit.prior.form, fit.strength)

    def light_solver(self) -> LightSolver:
        freedom = np.concatenate([self.light.freedom(self.frame), self.offsets])
        return LightSolver(self.frame, freedom, self.sky.rays.device)

    def evidence(self, macro: MacroModel) -> Evidence:
        likelihood = Likelihood.of(self.frame, self.light_solver(), self.sky)
        prior = SourcePrior.of(self.plane.mesh, self.form)
        return Evidence(Mapping.of(likelihood, self.plane, macro), prior, self.strength)


@dataclass(frozen=True)
class FitRecord:
    bands: list[BandRecord]
    macro: MacroModel
    prior: MacroPrior
    slopes: Tensor

    @classmethod
    def of(cls, last: Round, posterior: Posterior) -> "FitRecord":
        bands = [BandRecord.of(band) for band in last.bands]
        return cls(bands, posterior.fit.macro, posterior.prior, posterior.slopes)

    def posterior(self) -> Posterior:
        fit = Joint([band.evidence(self.macro) for band in self.bands])
        return Posterior(fit, self.prior, self.slopes)
