"""The evidence of all a lens's bands, which share the macro-model and nothing else.

Their cells are listed one band after another, and every matrix on them is block diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.model.mass.macro import MacroModel


@dataclass(frozen=True)
class Joint:
    bands: list[Evidence]

    @property
    def macro(self) -> MacroModel:
        return self.bands[0].mapping.macro

    @property
    def cost(self) -> float:
        """−2 ln Z."""
        return sum(band.cost for band in self.bands)

    @cached_property
    def rays(self) -> Tensor:
        """θ [cell, ray, 2]."""
        return self.stacked(lambda band: band.mapping.likelihood.sky.rays)

    @property
    def beta(self) -> Tensor:
        """[cell, ray, 2]."""
        return self.stacked(lambda band: band.mapping.beta)

    @property
    def slopes(self) -> Tensor:
        """[cell, ray, 2] of the fitted sources."""
        return self.stacked(lambda band: band.picture.slopes(band.mapping.beta))

    @property
    def sizes(self) -> list[int]:
        """Each band's number of cells."""
        return [len(band.mapping.beta) for band in self.bands]

    def stacked(self, of_band: Callable[[Evidence], Tensor]) -> Tensor:
        return torch.cat([of_band(band) for band in self.bands])

    def by_band(self, act: Callable[[Evidence, Tensor], Tensor], x: Tensor) -> Tensor:
        """`act` on each band's rows of x [cell, ...]."""
        parts = zip(self.bands, x.split(self.sizes), strict=True)
        return torch.cat([act(band, part) for band, part in parts])

    def apart(self, x: Tensor) -> Tensor:
        """[cell, band · n] from [cell, n]: each column once for each band, and zero in the rest."""
        return torch.block_diag(*x.split(self.sizes))

    def unabsorbed(self, x: Tensor) -> Tensor:
        """Q x [cell, n]."""
        return self.by_band(Evidence.unabsorbed, x)

    def each(self, change: Callable[[Evidence], Evidence]) -> "Joint":
        return Joint([change(band) for band in self.bands])

    def moved(self, macro: MacroModel) -> "Joint":
        return self.each(lambda band: band.moved(macro))

    def at_best_strength(self) -> "Joint":
        return self.each(Evidence.at_best_strength)

    def adapted(self, finer: float = 1.0) -> "Joint":
        """As `Evidence.adapted`, with `finer` times the nodes along a side of each mesh."""

        def adapted(band: Evidence) -> Evidence:
            mesh = band.mapping.plane.mesh
            return band.adapted(
                mesh if finer == 1 else replace(mesh, side=round(finer * mesh.side))
            )

        return self.each(adapted)
