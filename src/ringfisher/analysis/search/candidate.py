"""A refitted peak, and what it takes to call it a detection."""

import math
from dataclasses import dataclass, field

import numpy as np

from ringfisher.model.mass.halo import Halo

# A halo that changes θ_E by more than this is a second galaxy, or stands in for a wrong first one.
MOST_UPHEAVAL = 0.1
LEAST_AGREEMENT = 0.003


@dataclass(frozen=True)
class Candidate:
    halo: Halo
    covariance: np.ndarray  # of its parameters
    significance: float
    delta_ln_z: float
    searched: bool  # whether it is still where the map is
    upheaval: float  # the share by which it changes the galaxy's Einstein radius
    light: float  # the S/N of light at its place
    residual: np.ndarray  # [y, x] whitened, with it in the smooth model
    by_band: list[float]  # its significance in each
    agreement: float  # the chance of masses that differ as much between the bands
    shortfall: float  # the sum of those of its refits
    examined: bool = False  # whether it was the best of its map, with room for one more halo
    faults: str = ""  # of the last fit, once that has it
    controls: dict[str, float] = field(default_factory=dict)  # a report, and no part of the verdict

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def reach(self) -> float:
        """The significance that it might have, had its refits converged."""
        return math.sqrt(self.significance**2 + self.shortfall)

    def doubts(self, level: float) -> list[str]:
        """Why it is no detection at the threshold `level`. No NaN passes a test."""
        if not self.significance >= level:
            return [
                "It is below the threshold." + " A refit did not converge." * (self.reach > level)
            ]
        if not self.examined:
            return ["It was not examined: a higher peak failed, or most_detections was reached."]
        upheaval = (
            f"It changes the galaxy's Einstein radius by {self.upheaval:.0%}, so it is no small "
            "perturber. Check the fit, and give any second galaxy under `satellites`."
        )
        tests = {
            upheaval: self.upheaval < MOST_UPHEAVAL,
            "Its refit left the searched area.": self.searched,
            f"The fit is poor even with it. {self.faults}": not self.faults,
            "The bands disagree on its mass.": self.agreement >= LEAST_AGREEMENT,
        }
        return [text for text, passed in tests.items() if not passed]
