"""A refitted peak, and what it takes to call it a detection."""

import math
from dataclasses import dataclass, field

import numpy as np

from ringfisher.model.mass.halo import Halo

# Of its squared significance, the share that it must keep once light or dust is free at its place.
KEPT = 0.5
LEAST_AGREEMENT = 0.003
# A halo that changes θ_E by more than this is a second galaxy, and beyond what is searched for.
MOST_UPHEAVAL = 0.1
# Of its squared significance. With a larger shortfall, converging could move that by over 5 %.
MOST_SHORTFALL = 0.1
UNCONVERGED = "A refit did not converge, so its significance is not known."
CONTROLS = "multipoles", "finer_source", "psf", "light"


@dataclass(frozen=True)
class Candidate:
    halo: Halo
    covariance: np.ndarray  # of its parameters
    significance: float
    delta_ln_z: float
    searched: bool  # whether it is still where the map is
    upheaval: float  # the share by which it changes the galaxy's Einstein radius
    light: float  # the S/N of light at its place
    residual: np.ndarray  # [y, x] whitened, with it in the model
    # The next two are filled in for the best of a map, if that reaches the threshold.
    controls: dict[str, float] = field(default_factory=dict)  # its significance under each
    negative: float = math.nan  # the significance of the best negative halo in the same map
    faults: str = ""  # of the fit that has it
    by_band: list[float] = field(default_factory=list)  # its significance in each
    agreement: float = 1.0  # the chance of masses that differ as much between them
    shortfall: float = 0.0  # the sum of those of the refits behind its verdict

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def reach(self) -> float:
        """The significance that it might have, had its refits converged."""
        return math.sqrt(self.significance**2 + self.shortfall)

    def doubts(self, level: float) -> list[str]:
        """The first of the four conditions that it fails at the threshold `level`, as NaN does."""
        squared = self.significance**2
        if not self.significance >= level:
            return [UNCONVERGED if self.reach >= level else "It is below the threshold."]
        if not self.shortfall <= MOST_SHORTFALL * squared:
            return [UNCONVERGED]
        if not self.searched:
            return ["Its refit left the searched area."]
        if not self.upheaval < MOST_UPHEAVAL:
            return [
                f"It changes the galaxy's Einstein radius by {self.upheaval:.0%}, so it is no "
                "small perturber. Check the fit, and give any second galaxy under `satellites`."
            ]
        if not self.controls:
            return ["It was not examined: a higher peak failed, or most_detections was reached."]
        if not self.controls["light"] ** 2 >= KEPT * squared:
            return ["It can be explained by light or dust at its place."]
        if not self.agreement >= LEAST_AGREEMENT:
            return ["The bands disagree on its mass."]
        return [f"The fit is poor even with it. {self.faults}"] * bool(self.faults)
