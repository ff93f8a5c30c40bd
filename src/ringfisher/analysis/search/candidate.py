"""A refitted peak, and what it takes to call it a detection."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ringfisher.model.mass.halo import Halo

# What a candidate must keep under each control: a share of the threshold, and of its own
# significance. With its systematics modelled, a lens should need only an ideal lens's threshold.
KEPT_OF_THRESHOLD, KEPT_OF_OWN = 0.8, 0.4
# Of ln of its mass in the aperture. With a larger error, the halo has faded from the fit.
VAGUEST = 0.7
# A halo that changes θ_E by more than this is a second galaxy, or stands in for a wrong first one.
MOST_UPHEAVAL = 0.1
# In thresholds, the significance of a strong halo.
STRONG = 2.0
LEAST_AGREEMENT = 0.003
# Of its squared significance. With a larger shortfall, converging could move that by over 5 %.
MOST_SHORTFALL = 0.1
UNCONVERGED = "A refit did not converge, so its significance is not known."
CONTROLS = {
    "multipoles": "a broader prior on the galaxy's multipoles",
    "finer_source": "a finer source",
    "psf": "an error of the PSF",
    "light": "light or dust at its place",
}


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
    # The rest is filled in for the best of a map, if that reaches the threshold.
    controls: dict[str, float] = field(default_factory=dict)  # its significance under each
    negative: float = math.nan  # the significance of the best negative halo in the same map
    # These are of the fit that has it. A true halo has negative side lobes, so only the negative
    # haloes that it leaves show the lens's own errors.
    roughness: float = 0.0  # the best one's significance, over the median for a halo-free lens
    faults: str = ""
    by_band: list[float] = field(default_factory=list)  # its significance in each
    agreement: float = 1.0  # the chance of masses that differ as much between them
    shortfall: float = 0.0  # the sum of those of the refits behind its numbers

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def reach(self) -> float:
        """The significance that it might have, had its refits converged."""
        return math.sqrt(self.significance**2 + self.shortfall)

    def against_negative(self, level: float) -> float:
        """The significance that it needs. The threshold rises as the lens's negative peaks do."""
        return max(self.negative, level * self.roughness)

    def as_a_further_one(self, level: float, usual: float) -> "Candidate":
        """Judged by the negative peaks of its own map, where `usual` is a halo-free lens's.

        Otherwise several weak haloes could share out a misfit, and so leave no negative peak. A
        strong halo is spared, since those peaks are then its own side lobes.
        """
        needed = min(level * self.negative / usual, STRONG * level)
        return replace(self, negative=max(self.negative, needed))

    def doubts(self, level: float) -> list[str]:
        """Why it is no detection at the threshold `level`. No NaN passes a test."""
        if not self.significance >= level:
            return [UNCONVERGED if self.reach >= level else "It is below the threshold."]
        if not self.upheaval < MOST_UPHEAVAL:
            return [
                f"It changes the galaxy's Einstein radius by {self.upheaval:.0%}, so it is no "
                "small perturber. Check the fit, and give any second galaxy under `satellites`."
            ]
        if not self.controls:
            return ["It was not examined: a higher peak failed, or most_detections was reached."]
        least = max(KEPT_OF_THRESHOLD * level, KEPT_OF_OWN * self.significance)
        failed = [text for name, text in CONTROLS.items() if not self.controls[name] >= least]
        leads = (kept**2 - least**2 for kept in self.controls.values() if kept >= least)
        converged = self.shortfall <= min([MOST_SHORTFALL * self.significance**2, *leads])
        tests = {
            UNCONVERGED: converged,
            f"It can be explained by {', or by '.join(failed)}.": not failed,
            "Negative mass fits about as well.": self.significance >= self.against_negative(level),
            "The bands disagree on its mass.": self.agreement >= LEAST_AGREEMENT,
            "Its refit left the searched area.": self.searched,
            "The data do not fix its mass.": self.errors[2] < VAGUEST,
            f"The fit is poor even with it. {self.faults}": not self.faults,
        }
        return [text for text, passed in tests.items() if not passed]
