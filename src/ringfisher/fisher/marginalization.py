"""One case with its source prior, and P⊥ at a given strength: what `Case` and the stages call."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.priors import Coupling, source_prior
from ringfisher.fisher.projector import Projector, flat_transfer
from ringfisher.fisher.solvers.bands import Bands
from ringfisher.fisher.solvers.base import DataSpaceSolver
from ringfisher.fisher.solvers.choice import data_space_solver, source_space_solver
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.io.settings.marginalization import PriorShape, Solver
from ringfisher.model.response.linearization import Linearization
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
    def halo_nuisance(self) -> Tensor:
        """`nuisance` and, under any prior but the paper's FGL, the source's position.

        No observer knows where the source is. A prior centred on the true one would charge for
        moving it, and so show any distant halo by its nearly uniform deflection.
        """
        return self.case.nuisance(self.couplings[0].frees_constant, not self.couplings[0].gamma)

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
class Marginalization:
    problem: LinearProblem
    strength: float
    settings: Solver

    @cached_property
    def projector(self) -> Projector:
        """P⊥ of the transfer function."""
        if self.settings.method != "cg":
            return Projector(self._data_space, self.problem.nuisance)
        solver = source_space_solver(self.problem.get_scenes()[0], self.strength, self.settings)
        return Projector(solver, self.problem.case.nuisance(frees_constant=False))  # as FGL's

    @cached_property
    def halo_projector(self) -> Projector:
        """P⊥ of subhalo maps and forecasts: see `LinearProblem.halo_nuisance`."""
        return Projector(self._data_space, self.problem.halo_nuisance)

    def effective_parameters(self) -> float:
        return self._data_space.effective_parameters(self.problem.free_source)

    def transfer(self, blocks: Iterable[Tensor]) -> dict[str, Tensor]:
        """For each column of the whitened `blocks` [pixel, column], as transfer.zarr names it."""
        parts = [
            vars(self.projector.transfer(block))
            | {"macro_transfer": flat_transfer(block, self.problem.case.macro_columns)}
            for block in blocks
        ]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    @cached_property
    def _data_space(self) -> DataSpaceSolver | Bands:
        each = [data_space_solver(k, self.strength, self.settings) for k in self.problem.couplings]
        return Bands(each) if len(each) > 1 else each[0]
