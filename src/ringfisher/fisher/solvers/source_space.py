"""One band's evidence for a lens, with all of its light marginalised in the sources' own space.

With L from their nodes to the sky's cells, A = LᵀG L + λP and ŝ = A⁻¹Lᵀy,

    Q = G − G L A⁻¹ LᵀG,    −2 ln Z = c − yᵀL ŝ + ln det A − ln det λP
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.mapping import Mapping
from ringfisher.fisher.solvers.base import Solution, Solver
from ringfisher.fisher.solvers.gram import Gram
from ringfisher.model.caches import knowing
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import Source
from ringfisher.model.mass.lens import Lens

# In units of `Evidence.balance`. A weaker prior would be lost in the round-off of the data.
WEAKEST = 1e-9


@dataclass(frozen=True)
class Evidence(Solver):
    likelihood: Likelihood
    sources: list[Source]
    lens: Lens

    @cached_property
    def mapping(self) -> Mapping:
        beta = self.lens.trace(self.likelihood.cells.rays)
        return Mapping(self.likelihood.gram, self.sources, beta)

    def with_priors(self, sources: list[Source]) -> "Evidence":
        """On the same meshes."""
        return knowing(replace(self, sources=sources), mapping=self.mapping)

    @property
    def like(self) -> Tensor:
        return self.likelihood.cells.rays[:, 0, 0]

    @cached_property
    def factor(self) -> Tensor:
        """Cholesky's, of A."""
        priors = [source.precision for source in self.sources]
        precision = torch.block_diag(*priors) if priors[1:] else priors[0]
        return torch.linalg.cholesky(precision.add_(self.mapping.fisher))

    @cached_property
    def covariance(self) -> Tensor:
        """A⁻¹. LAPACK gives it by columns, and its rows are what is read."""
        return torch.cholesky_inverse(self.factor).T.contiguous()

    def amplitudes_for(self, pull: Tensor, prior: Tensor | float = 0.0) -> Tensor:
        """ŝ [node, n], for y [cell, n] and any pull of the `prior` [node, n]."""
        scores = self.mapping.transposed @ pull.contiguous() + prior
        half = torch.linalg.solve_triangular(self.factor, scores, upper=False)
        return torch.linalg.solve_triangular(self.factor.T, half, upper=True)

    @cached_property
    def amplitudes(self) -> Tensor:
        """ŝ [node]."""
        return self.amplitudes_for(self.likelihood.pull[:, None])[:, 0]

    @property
    def pictures(self) -> list[SplineSource]:
        parts = self.sources, self.mapping.affines, self.amplitudes.split(self.mapping.sizes)
        return [SplineSource(s.mesh, *rest) for s, *rest in zip(*parts, strict=True)]

    @cached_property
    def cost(self) -> Tensor:
        """−2 ln Z."""
        explained = self.amplitudes @ (self.mapping.transposed @ self.likelihood.pull)
        return self.likelihood.chi2 - explained + self.log_determinant()

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        pulled = self.likelihood.gram @ columns
        return Solution.exact(pulled - self.mapping.seen @ self.amplitudes_for(pulled))

    def log_determinant(self) -> Tensor:
        """Of 2π times the data's own covariance, since Q is on the sky."""
        priors = sum(source.log_determinant for source in self.sources)
        return self.likelihood.log_determinant + 2 * self.factor.diagonal().log().sum() - priors

    def sample(self, rng: np.random.Generator, draws: int) -> Tensor:
        likelihood = self.likelihood
        pull = likelihood.data.adjoint(likelihood.cells, likelihood.solver.sample(rng, draws))
        roots = (torch.linalg.cholesky(source.precision) for source in self.sources)
        prior = torch.cat([r @ r.new_tensor(rng.standard_normal((len(r), draws))) for r in roots])
        return pull - self.mapping.seen @ self.amplitudes_for(pull, prior)

    def as_matrix(self) -> Gram:
        taken = torch.linalg.solve_triangular(self.factor, self.mapping.seen.T, upper=False)
        return self.likelihood.gram.less(taken.T).folded()

    def scatter(self, rng: np.random.Generator, draws: int) -> Tensor:
        """[node, draw] of the amplitudes about ŝ, under the posterior."""
        noise = self.factor.new_tensor(rng.standard_normal((len(self.factor), draws)))
        return torch.linalg.solve_triangular(self.factor.T, noise, upper=True)

    def force(self) -> Tensor:
        """[cell, ray, 2] the derivative of ln Z by each ray's β."""
        return self.mapping.force(self._slopes)

    def brightening(self) -> Tensor:
        """[cell] the derivative of ln Z by a factor on each one's lensed light."""
        return self.mapping.brightening(self._slopes)

    @cached_property
    def _slopes(self) -> Tensor:
        left = self.likelihood.pull - self.mapping.seen @ self.amplitudes
        return self.mapping.slopes(left, self.amplitudes, self.covariance)

    @property
    def effective_parameters(self) -> np.ndarray:
        """[source] the trace of its own block of A⁻¹LᵀG L."""
        rows = (each.split(self.mapping.sizes) for each in (self.covariance, self.mapping.fisher))
        traces = [a.flatten() @ b.flatten() for a, b in zip(*rows, strict=True)]
        return torch.stack(traces).cpu().numpy()

    @property
    def balance(self) -> np.ndarray:
        """[source] the λ at which its prior and the data weigh alike."""
        parts = zip(
            self.sources, self.mapping.fisher.diagonal().split(self.mapping.sizes), strict=True
        )
        ratios = [(own / s.precision.diagonal()).mean() * s.strength for s, own in parts]
        return torch.stack(ratios).cpu().numpy()

    def at_best_strengths(self, afresh: bool = False) -> "Evidence":
        """By MacKay's iteration: each λ ŝᵀP ŝ equals its source's effective parameters.

        `afresh`, it starts from where the prior and the data weigh about alike.
        """
        balance = self.balance
        fit = self._with_strengths((0.1 * balance).clip(min=1e-300)) if afresh else self
        for _ in range(12):
            strengths = np.array([source.strength for source in fit.sources])
            pairs = zip(fit.sources, fit.amplitudes.split(fit.mapping.sizes), strict=True)
            penalties = torch.stack([own @ s.precision @ own for s, own in pairs]).cpu().numpy()
            ratios = fit.effective_parameters.clip(min=1e-3) / penalties.clip(min=1e-300)
            stuck = (ratios < 1) & (strengths <= WEAKEST * balance)
            if ((abs(np.log(ratios)) < 0.1) | stuck).all():
                break
            # The iteration creeps, so it is overshot a little.
            strengths *= ratios.clip(0.01, 100) ** 1.3
            fit = fit._with_strengths(strengths.clip(min=WEAKEST * balance))
        return fit

    def adapted(self) -> "Evidence":
        """With each prior's envelope taken from its source."""
        pairs = zip(self.sources, self.amplitudes.split(self.mapping.sizes), strict=True)
        return self.with_priors([s.following(values) for s, values in pairs]).at_best_strengths()

    def finer(self, factor: float) -> "Evidence":
        """With `factor` times the nodes along a side."""
        return replace(self, sources=[s.finer(factor) for s in self.sources]).at_best_strengths()

    def _with_strengths(self, strengths: np.ndarray) -> "Evidence":
        pairs = zip(self.sources, strengths.tolist(), strict=True)
        return self.with_priors([replace(source, strength=value) for source, value in pairs])
