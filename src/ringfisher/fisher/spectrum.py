"""One eigendecomposition of K, which serves every prior strength."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.priors import Coupling
from ringfisher.fisher.projector import orthonormal_span, pseudo_inverse_root, ratio_root

# An eigenvalue of the FGL's K this near 1 is a constant source, which the prior leaves free.
FREE = 1e-11


class Spectrum:
    """K = V diag(μ) Vᵀ, in whose basis Q is diagonal: q = λ(1 − γμ)/(λ + (1 − γλ)μ)."""

    def __init__(
        self, couplings: Sequence[Coupling], nuisance: Tensor, free: Tensor | None = None
    ) -> None:
        """For each band's K. `free` is `Linearization.free_source`, and enters only the trace."""
        self.gamma, self._bands, parts = couplings[0].gamma, [], []
        for coupling in couplings:
            matrix = coupling.matrix.to_dense()
            # Pixels that see no source are eigenvectors already, with μ = 0.
            seen = matrix.diagonal() > 0
            values, vectors = torch.linalg.eigh(matrix[seen][:, seen])
            self._bands.append((seen, vectors))
            parts.append(torch.nn.functional.pad(values, (0, len(matrix) - len(values))))
        self.values = torch.cat(parts).clamp(min=0, max=1 if self.gamma else None)
        self._span = self.rotate(orthonormal_span(nuisance))
        self._free = self.rotate(nuisance[:, :0] if free is None else free).square()

    def rotate(self, columns: Tensor) -> Tensor:
        """Vᵀ b, for b [pixel, column]."""
        parts = zip(self._bands, columns.split([len(seen) for seen, _ in self._bands]), strict=True)
        return torch.cat([x for (seen, v), b in parts for x in (v.T @ b[seen], b[~seen])])

    def unabsorbed(self, strength: float) -> Tensor:
        """[pixel] the eigenvalues q of Q."""
        mu = self.values
        return strength * (1 - self.gamma * mu) / (strength + (1 - self.gamma * strength) * mu)

    def absorbed_trace(self, strength: float) -> float:
        """The effective number of source parameters: tr(1 − Q), and the free constant's share."""
        q = self.unabsorbed(strength)
        return float((1 - q).sum() + (q**2 @ self._free / (q @ self._free)).sum())

    def transfer(self, responses: Tensor, strengths: Sequence[float]) -> Tensor:
        """T [strength, mode], for J [pixel, mode]."""
        rotated = self.rotate(responses)
        squares = rotated.square()
        q = torch.stack([self.unabsorbed(strength) for strength in strengths])
        taken = [self._flat_directions(row) for row in q]
        overlaps = (torch.cat(taken, dim=1).T @ rotated).square()
        by_strength = overlaps.split([directions.shape[1] for directions in taken])
        marginal = q @ squares - torch.stack([part.sum(0) for part in by_strength])
        return ratio_root(marginal, squares.sum(0))

    def log_evidence(self, rotated: Tensor, strength: float, trust_noise: bool = True) -> float:
        """ln p(d | λ) up to a constant, for Vᵀd [pixel] and a prior of zero mean.

        2 ln p = −dᵀP⊥d + ln det Q − ln det MᵀQM, without the directions that the prior leaves free.
        Unless `trust_noise`, a common factor on σ is fitted too, and N ln dᵀP⊥d replaces dᵀP⊥d.
        """
        q = self.unabsorbed(strength)
        root = pseudo_inverse_root(self._span.T @ (q[:, None] * self._span))
        chi2 = q @ rotated.square() - ((q * rotated) @ self._span @ root).square().sum()
        if not trust_noise:
            chi2 = (len(q) - root.shape[1]) * chi2.log()
        volume = q[self.gamma * self.values < 1 - FREE].log().sum()
        return float(volume + root.square().sum(0).log().sum() - chi2) / 2

    def strength_range(self) -> tuple[float, float]:
        """From a source that is all but free to one that is all but fixed."""
        largest = float(self.values.max())
        return (1e-6, 1e6) if self.gamma else (1e-12 * largest, 1e2 * largest)

    def best_strength(self, data: Tensor, trust_noise: bool = True) -> float:
        """The λ of greatest evidence within `strength_range`, for whitened data [pixel]."""
        from scipy.optimize import minimize_scalar  # slow to load, and few jobs need it

        rotated = self.rotate(data[:, None])[:, 0]

        def cost(log_strength: float) -> float:
            return -self.log_evidence(rotated, float(np.exp(log_strength)), trust_noise)

        scan = np.log(np.geomspace(*self.strength_range(), 43))
        best = int(np.argmin([cost(point) for point in scan]))
        bounds = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
        return float(np.exp(minimize_scalar(cost, bounds=bounds, method="bounded").x))

    def strength_for(self, trace: float) -> float:
        """The λ at which `absorbed_trace` is `trace`; NaN if none in `strength_range` is."""
        from scipy.optimize import brentq

        def excess(log_strength: float) -> float:
            return self.absorbed_trace(float(np.exp(log_strength))) - trace

        low, high = np.log(self.strength_range())
        return (
            float(np.exp(brentq(excess, low, high))) if excess(low) > 0 > excess(high) else np.nan
        )

    def _flat_directions(self, q: Tensor) -> Tensor:
        """W [pixel, rank] with P⊥ = diag(q) − W Wᵀ in the eigenbasis."""
        left = q[:, None] * self._span
        return left @ pseudo_inverse_root(self._span.T @ left)
