"""A Q that is held as a dense matrix [cell, cell], which is most of a fit's memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.solvers.base import Solution, Solver
from ringfisher.model import sparse
from ringfisher.model.device import block_size

# Columns in a block: few enough to stay in cache while a sparse matrix reads their rows.
BLOCK_COLUMNS = 256


@dataclass(frozen=True)
class Gram(Solver):
    """G = [blocks] − UUᵀ. Those that differ only in U share their blocks."""

    blocks: list[Tensor]  # [cell, BLOCK_COLUMNS], side by side a symmetric matrix
    taken: Tensor  # U [cell, n]

    @classmethod
    def of(cls, tiles: Iterable[tuple[np.ndarray, Tensor]], taken: Tensor) -> "Gram":
        """RᵀR − UUᵀ, from `Data.tiles`."""
        parts = taken.split(block_size(BLOCK_COLUMNS, taken.device))
        gram = cls([taken.new_zeros(len(taken), len(part)) for part in parts], taken)
        for cells, rows in tiles:
            index = torch.as_tensor(cells, device=rows.device)
            for block, own in gram._strips():
                first, last = cells.searchsorted([own.start, own.stop])
                places = index[first:, None] * block.shape[1] + (index[first:last] - own.start)
                products = rows[first:] @ rows[first:last].T
                block.view(-1).index_add_(0, places.flatten(), products.flatten())
        return gram._completed()

    @property
    def like(self) -> Tensor:
        return self.blocks[0][:, 0]

    def less(self, columns: Tensor) -> "Gram":
        """G − VVᵀ, for a few V [cell, n]."""
        return replace(self, taken=torch.cat([self.taken, columns], dim=1))

    def folded(self) -> "Gram":
        """With U taken into blocks of its own, which is quicker if U is wide."""
        return replace(self, blocks=[block.clone() for block in self.blocks])._completed()

    def on(self, kept: Tensor) -> "Gram":
        """With only the cells that are `kept` [cell]."""
        rows = kept.nonzero()[:, 0]
        blocks = [b[rows[:, None], kept[own].nonzero()[:, 0]] for b, own in self._strips()]
        return Gram(blocks, self.taken[kept])

    def unabsorbed(self, columns: Tensor, tighter: bool = False) -> Solution:
        rows = columns.T.contiguous()  # MKL takes several times as long from the other side
        whole = torch.cat([rows @ block for block in self.blocks], dim=1)
        return Solution.exact(whole.addmm_(rows @ self.taken, self.taken.T, alpha=-1).T)

    def quadratic(self, columns: Tensor) -> Tensor:
        """It needs only the rows up to each block's diagonal."""
        total = -(self.taken.T @ columns).square().sum(0)
        for block, own in self._strips():
            pulled = block[own] @ columns[own]
            pulled.addmm_(block[: own.start].T, columns[: own.start], alpha=2)
            total += (columns[own] * pulled).sum(0)
        return total

    def times(self, transposed: Tensor) -> Tensor:
        """G L [cell, node], for a sparse Lᵀ [node, cell]."""
        seen = self.taken.new_empty(transposed.shape[::-1])
        for block, own in self._strips():
            seen[own] = sparse.times_wide(transposed, block).T
        if self.taken.shape[1]:
            seen.addmm_(self.taken, (transposed @ self.taken).T, alpha=-1)
        return seen

    def diagonal(self) -> Tensor:
        parts = [block[own].diagonal() for block, own in self._strips()]
        return torch.cat(parts) - self.taken.square().sum(1)

    def _strips(self) -> Iterator[tuple[Tensor, slice]]:
        """Each block, and the columns that it holds."""
        stop = 0
        for block in self.blocks:
            yield block, slice(stop, stop := stop + block.shape[1])

    def _completed(self) -> "Gram":
        """In place: U is taken from the lower half, and that is mirrored."""
        strips = list(self._strips())
        for index, (block, own) in enumerate(strips):
            block[own.start :].addmm_(self.taken[own.start :], self.taken[own].T, alpha=-1)
            for later, rows in strips[index + 1 :]:
                later[own] = block[rows].T
        return replace(self, taken=self.taken[:, :0])
