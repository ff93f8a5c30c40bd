"""What further unlensed light would add to a band's evidence, with its lens and priors held.

For its whitened images C, the data d, and the Q that marginalises all the light there is,

    Δ 2 ln Z = pᵀ (P + 1)⁻¹ p − ln det (P + 1),    P = CᵀQ C,    p = CᵀQ d
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.likelihood import LightSolver
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.model.light.unlensed import Unlensed


@dataclass(frozen=True)
class FurtherLight:
    slices: list[slice]  # of each part's columns
    columns: Tensor  # C [datum, column], and d last
    products: Tensor  # [column, column]

    @classmethod
    def of(cls, solver: LightSolver, parts: Sequence[Unlensed]) -> "FurtherLight":
        """With no source yet."""
        frame = solver.data.frame
        images = [part.images(frame) for part in parts]
        columns = solver.data.whitened(np.concatenate([*images, [frame.image]]))
        slices = [slice(*ends) for ends in pairwise(accumulate(map(len, images), initial=0))]
        return cls(slices, columns, solver.marginal_fisher(columns))

    def beside(self, evidence: Evidence, pulls: Tensor | None = None) -> "FurtherLight":
        """With its sources marginalised too. `pulls` [cell, column] spares finding those again."""
        pulls = evidence.likelihood.pull_of(self.columns) if pulls is None else pulls
        scores = evidence.mapping.transposed @ pulls.contiguous()
        half = torch.linalg.solve_triangular(evidence.factor, scores, upper=False)
        return replace(self, products=self.products - half.T @ half)

    def gain(self, scales: np.ndarray) -> tuple[float, np.ndarray]:
        """Δ 2 ln Z with each part's images times its `scales`; and its first image's amplitude."""
        sizes = [own.stop - own.start for own in self.slices]
        factors, products = np.repeat(scales, sizes), self.products.cpu().numpy()
        used = np.flatnonzero(factors)
        curvature = products[np.ix_(used, used)] * np.outer(factors[used], factors[used])
        curvature += np.eye(len(used))
        pull, amplitudes = products[used, -1] * factors[used], np.zeros(len(products))
        amplitudes[used] = np.linalg.solve(curvature, pull)
        gain = amplitudes[used] @ pull - np.linalg.slogdet(curvature)[1]
        return float(gain), amplitudes[[own.start for own in self.slices]]
