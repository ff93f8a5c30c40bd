"""The likelihood's curvature G [cell, cell], which is most of a fit's memory."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ringfisher.model import sparse
from ringfisher.model.device import block_size

# Columns in a block: few enough to stay in cache while a sparse matrix reads their rows.
BLOCK_COLUMNS = 512


@dataclass(frozen=True)
class Gram:
    """G = [blocks] − UᵀU. Those that differ only in U share their blocks."""

    blocks: list[Tensor]  # [cell, BLOCK_COLUMNS], side by side a symmetric matrix
    taken: Tensor  # U [n, cell]

    @classmethod
    def of(cls, matrix: Tensor) -> "Gram":
        width = block_size(BLOCK_COLUMNS, matrix.device)
        blocks = [block.contiguous() for block in matrix.split(width, dim=1)]
        return cls(blocks, matrix.new_zeros(0, len(matrix)))

    def less(self, rows: Tensor) -> "Gram":
        """G − VᵀV, for a few V [n, cell]."""
        return replace(self, taken=torch.cat([self.taken, rows]))

    def on(self, kept: Tensor) -> "Gram":
        """With only the cells that are `kept` [cell]."""
        rows, parts = kept.nonzero(), kept.split(self.blocks[0].shape[1])
        blocks = [b[rows, part.nonzero()[:, 0]] for b, part in zip(self.blocks, parts, strict=True)]
        return Gram.of(torch.cat(blocks, dim=1)).less(self.taken[:, kept])

    def __matmul__(self, x: Tensor) -> Tensor:
        """For x [cell] or [cell, n]."""
        return torch.cat([block.T @ x for block in self.blocks]) - self.taken.T @ (self.taken @ x)

    def times(self, transposed: Tensor) -> Tensor:
        """G L [cell, node], for a sparse Lᵀ [node, cell]."""
        seen = torch.cat([sparse.times_wide(transposed, block).T for block in self.blocks])
        if len(self.taken):
            seen.addmm_(self.taken.T, (transposed @ self.taken.T.contiguous()).T, alpha=-1)
        return seen

    def diagonal(self) -> Tensor:
        width = self.blocks[0].shape[1]
        parts = [block.diagonal(-i * width) for i, block in enumerate(self.blocks)]
        return torch.cat(parts) - self.taken.square().sum(0)

    def dense(self) -> Tensor:
        """A new matrix."""
        return torch.cat(self.blocks, dim=1).addmm_(self.taken.T, self.taken, alpha=-1)
