"""What `ringfisher.Case` is made of, for benchmarks that time or check the parts."""

from typing import Any

import numpy as np
import torch

import ringfisher
from ringfisher.case import basis_of, scenes_of
from ringfisher.fisher.simulated import LinearProblem, SimulatedFit
from ringfisher.model.mass.macro import macro_model

CPU = torch.device("cpu")


class Fiducial:
    """The fiducial lens, resolution and strength of the configuration with `settings`."""

    def __init__(self, picture: np.ndarray | None = None, **settings: Any) -> None:
        self.config = config = ringfisher.load_config(device="cpu", **settings)
        self.macro = macro_model(dict(config.lenses[config.fiducial_lens].parameters), config.macro)
        (self.scene,) = scenes_of(config, self.macro, config.fiducial_resolution, CPU, picture)
        self.problem = LinearProblem.of([self.scene], config.prior.shape(config.prior.kind))
        self.linear, strength = self.problem.case, config.fiducial_strength
        if strength == "evidence":
            strength = self.problem.evidence_strength(None, config.seed)
        self.strength = strength
        self.fit = SimulatedFit(self.problem, strength, config.solver)
        self.projector = self.fit.projector

    @property
    def basis(self) -> Any:
        return basis_of(self.config.annulus, self.config.detector.pixel_scale, CPU)
