"""A scene with its source's prior, and the fit that is held at its truth."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from ringfisher.fisher.fit import Fit
from ringfisher.fisher.priors import Coupling, source_prior
from ringfisher.fisher.projector import Projector
from ringfisher.fisher.solvers.bands import Bands
from ringfisher.fisher.solvers.base import DataSpaceSolver
from ringfisher.fisher.solvers.choice import data_space_solver, source_space_solver
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.io.settings.marginalization import PriorShape, Solver
from ringfisher.model.data.pixels import PixelGrid
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.response import Response
from ringfisher.model.response.scene import Scene

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinearProblem:
    """Each band's scene and K are asked for only when needed: a job may have to rebuild them."""

    case: Linearization
    get_scenes: Callable[[], list[Scene]]
    get_couplings: Callable[[], list[Coupling]]

    @classmethod
    def of(cls, scenes: list[Scene], prior: PriorShape) -> "LinearProblem":
        cases, couplings = [], []
        for scene in scenes:
            case, jacobian = scene.linearize()
            cases.append(case)
            couplings.append(source_prior(prior, scene.grid, jacobian).coupling())
        return cls(Linearization.joined(cases), lambda: scenes, lambda: couplings)

    @cached_property
    def couplings(self) -> list[Coupling]:
        return self.get_couplings()

    @property
    def nuisance(self) -> Tensor:
        return self.case.nuisance(self.couplings[0].frees_constant)

    @property
    def free_source(self) -> Tensor:
        return self.case.free_source(self.couplings[0].frees_constant)

    def spectrum(self) -> Spectrum:
        return Spectrum(self.couplings, self.nuisance, self.free_source)

    def evidence_strength(self, data: Tensor | None, seed: int) -> float:
        """The best λ for `data` [pixel], or else for the fiducial image with seeded noise."""
        case = self.case
        whitened = case.whitening @ (case.image if data is None else data)
        if data is None:
            noise = np.random.default_rng([seed, 2]).standard_normal(len(case.image))
            whitened += case.image.new_tensor(noise)
        # The macro columns are made from the very source that the prior is to describe. Left free,
        # they would explain part of the image at no cost, and the prior would come out too strong.
        spectrum = Spectrum(self.couplings, self.nuisance[:, len(case.parameters) :])
        strength = spectrum.best_strength(whitened)
        low, high = spectrum.strength_range()
        if not 1.1 * low < strength < high / 1.1:
            log.warning(
                "The evidence is greatest at the end of its range, λ = %.3g. Check that "
                "detector.noise is set and that the arcs stand out from it, or give "
                "prior.strengths.",
                strength,
            )
        return strength


@dataclass(frozen=True)
class SimulatedFit(Fit):
    """Held at its truth, under the source's prior at one `strength`."""

    problem: LinearProblem
    strength: float
    settings: Solver

    @property
    def lens(self) -> Lens:
        return self.problem.case.lens

    @property
    def detector(self) -> PixelGrid:
        return self.problem.case.detector

    @property
    def response(self) -> Response:
        return self.problem.case.response

    @cached_property
    def projector(self) -> Projector:
        """Under any prior but the paper's FGL, the source's position is free too.

        No observer knows where the source is. A prior centred on the true one would charge for
        moving it, and so show any distant halo by its nearly uniform deflection.
        """
        first = self.problem.couplings[0]
        nuisance = self.problem.case.nuisance(first.frees_constant, not first.gamma)
        return Projector(self._data_space, nuisance)

    @cached_property
    def mode_projector(self) -> Projector:
        """P⊥ of the transfer function, as the paper defines it."""
        if self.settings.method != "cg":
            return Projector(self._data_space, self.problem.nuisance)
        solver = source_space_solver(self.problem.get_scenes()[0], self.strength, self.settings)
        return Projector(solver, self.problem.case.nuisance(frees_constant=False))  # as FGL's

    def effective_parameters(self) -> float:
        return effective_parameters(self._data_space, self.problem.free_source)

    @cached_property
    def _data_space(self) -> Bands[DataSpaceSolver]:
        couplings = self.problem.couplings
        return Bands([data_space_solver(k, self.strength, self.settings) for k in couplings])


def effective_parameters(solver: Bands[DataSpaceSolver], free: Tensor) -> float:
    """Of the sources: the trace of all that they absorb.

    `free` [pixel, 0 or band] holds the image u of each constant source, if the prior leaves that
    free. It adds ‖Q u‖²/uᵀQu, which is less than 1 where the rest could have stood in for it.
    """
    left = solver @ free if free.shape[1] else free
    trace = sum(band.absorbed_trace() for band in solver.bands)
    return trace + float((left.square().sum(0) / (free * left).sum(0)).sum())
