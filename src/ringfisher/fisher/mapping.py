"""L, from the nodes of a band's sources to the sky's cells, for one lens."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ringfisher.fisher.solvers.gram import Gram
from ringfisher.model import sparse
from ringfisher.model.light.mesh import Splines, homogeneous
from ringfisher.model.light.source import Source


@dataclass(frozen=True)
class Mapping:
    """Nodes are listed one source after another. It reads only their meshes, not their priors."""

    gram: Gram
    sources: list[Source]
    beta: Tensor  # [cell, ray, 2]

    @cached_property
    def sizes(self) -> list[int]:
        return [len(source.envelope) for source in self.sources]

    @cached_property
    def affines(self) -> list[Tensor]:
        return [source.affine(self.beta.mean(1)) for source in self.sources]

    @cached_property
    def splines(self) -> list[Splines]:
        pairs = zip(self.sources, self.affines, strict=True)
        return [source.mesh.splines(homogeneous(self.beta) @ affine) for source, affine in pairs]

    @cached_property
    def _entries(self) -> tuple[Tensor, Tensor, Tensor]:
        """Lᵀ; its entries' nodes; and each spline's entry, which is one past the last if none."""
        (cells, rays, _), count = self.beta.shape, sum(self.sizes)
        nodes = torch.stack(
            [
                (splines.node + sum(self.sizes[:i])).masked_fill_(splines.node == size, count)
                for i, (splines, size) in enumerate(zip(self.splines, self.sizes, strict=True))
            ]
        )
        places = nodes.mul_(cells).add_(torch.arange(cells, device=nodes.device)[:, None])
        # Marking the places in a table takes a fraction of the time that sorting them would.
        used = places.new_zeros((count + 1) * cells, dtype=torch.bool)
        filled = used.index_fill_(0, places.flatten(), True)[: count * cells].nonzero()[:, 0]
        table = torch.empty_like(used, dtype=torch.int32)
        table[filled] = torch.arange(len(filled), dtype=torch.int32, device=table.device)
        table[count * cells :] = len(filled)
        entry = table.take(places)
        weights = torch.stack([splines.weights for splines in self.splines]).flatten()
        values = weights.new_zeros(len(filled) + 1).index_add_(0, entry.flatten(), weights)
        pointers = torch.searchsorted(filled, torch.arange(count + 1, device=nodes.device) * cells)
        return (
            sparse.from_parts(pointers, filled % cells, values[:-1] / rays, cells),
            filled // cells,
            entry,
        )

    @property
    def transposed(self) -> Tensor:
        """Lᵀ, sparse [node, cell]."""
        return self._entries[0]

    def __call__(self, amplitudes: Tensor) -> Tensor:
        """L s [cell, n], for a few s [node, n]."""
        matrix, node, _ = self._entries
        sky = amplitudes.new_zeros(len(self.beta), amplitudes.shape[1])
        return sky.index_add_(0, matrix.col_indices(), matrix.values()[:, None] * amplitudes[node])

    @cached_property
    def seen(self) -> Tensor:
        """G L [cell, node]."""
        return self.gram.times(self.transposed)

    @cached_property
    def fisher(self) -> Tensor:
        """LᵀG L [node, node]."""
        return sparse.times_wide(self.transposed, self.seen)

    def slopes(self, left: Tensor, amplitudes: Tensor, covariance: Tensor) -> Tensor:
        """[entry] ∂ ln Z/∂L = `left` ŝᵀ − G L A⁻¹, only where L has entries."""
        matrix, node, _ = self._entries
        volume = torch.sparse.sampled_addmm(matrix, covariance, self.seen.T, beta=0).values()
        return left[matrix.col_indices()] * amplitudes[node] - volume

    def brightening(self, by_entry: Tensor) -> Tensor:
        """[cell] the derivative of ln Z by a factor on each one's lensed light, from `slopes`."""
        matrix, zero = self.transposed, by_entry.new_zeros(len(self.beta))
        return zero.index_add_(0, matrix.col_indices(), by_entry * matrix.values())

    def force(self, by_entry: Tensor) -> Tensor:
        """[cell, ray, 2] the same by each ray's β, which the meshes follow."""
        entry = self._entries[2]
        by_spline = torch.nn.functional.pad(by_entry / self.beta.shape[1], (0, 1))[entry]
        on_meshes = [s.gradient(own) for s, own in zip(self.splines, by_spline, strict=True)]

        def work(beta: Tensor) -> Tensor:
            landings = [homogeneous(beta) @ source.affine(beta.mean(1)) for source in self.sources]
            return (torch.stack(landings) * torch.stack(on_meshes)).sum()

        return torch.func.grad(work)(self.beta)
