"""Averages over modes in logarithmic bins of wavenumber."""

import numpy as np

BINS = 28


class WavenumberBins:
    """The bins that hold any of the modes k [mode], between `low` and `high` if those are given."""

    def __init__(
        self, k: np.ndarray, bins: int = BINS, low: float | None = None, high: float | None = None
    ) -> None:
        edges = np.geomspace(low or k.min(), high or k.max(), bins + 1)
        index = np.searchsorted(edges[1:-1], k)
        inside = (k >= (low or 0)) & (k <= (high or np.inf))
        filled = np.unique(index[inside])
        self.members = (index[:, None] == filled) & inside[:, None]  # [mode, bin]
        self.counts = self.members.sum(0)
        self.k = self.mean(k)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """[..., mode] → [..., bin]. A mode with no response has a T of NaN, and is left out."""
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.where(known, values, 0) @ self.members / (known.astype(float) @ self.members)
