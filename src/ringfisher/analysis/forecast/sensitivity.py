"""A lens's Δχ² for any NFW halo, and the area in which it would be detected.

Δχ² = κ_s² I(plane, θ_s, place). So a table of I at a few planes and scale radii serves every mass,
concentration and redshift.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator
from torch import Tensor

from ringfisher.model.haloes import nfw
from ringfisher.model.haloes.haloes import Haloes

# In arcsec. For a given mean convergence within this, Δχ² depends little on θ_s.
APERTURE = 0.2
# In apertures, a second radius by which to tell a halo's size.
FURTHER = 3
# ln of that convergence, at which areas are tabulated.
STRENGTHS = np.linspace(-22, 4, 651)
RADII = 40
# Beyond the table's θ_s: for how many e-folds ln Δχ² goes on, and at what slopes.
BEYOND, SLOPES = 1.5, (-2.0, 4.0)
# In σ, what the noise can add to a halo's significance.
NOISE = np.linspace(-3, 3, 25)


@dataclass(frozen=True)
class Sensitivity:
    lever: np.ndarray  # [plane] rising
    scale_radius: np.ndarray  # [plane, radius] arcsec, rising
    information: np.ndarray  # [plane, radius, place] I
    area: np.ndarray  # [plane, place] arcsec², in the plane's own angles
    truncation: float | None = None  # r_t/r_s

    def delta_chi2(self, haloes: Haloes, place: np.ndarray) -> np.ndarray:
        """[halo], each at its own index `place`, and on the plane that is nearest to it."""
        lever, radius, strength = self.coordinates(haloes).T
        nearest, found = abs(lever[:, None] - self.lever).argmin(1), np.zeros(len(lever))
        for plane in np.unique(nearest):
            own = nearest == plane
            found[own] = self._at_unit_strength(plane, radius[own], place[own])
        return np.exp(found + 2 * strength)

    def detectable(self, significance: float, noisy: bool = False) -> "Areas":
        """Where √Δχ² reaches `significance`; with the noise added to it, if that is `noisy`."""
        return self._tabulated(significance, noisy, weighted=False)

    def detected_share(self, significance: float) -> "Areas":
        """Of the Δχ² of such haloes, if they are spread evenly."""
        return self._tabulated(significance, noisy=True, weighted=True)

    def coordinates(self, haloes: Haloes) -> np.ndarray:
        """[halo, 3] the lever, ln θ_s, and ln of the mean convergence in the aperture."""
        radius, kappa_s = haloes.scale_radius.cpu().numpy(), haloes.scale_convergence.cpu().numpy()
        lever = 0 * radius if haloes.lever is None else haloes.lever.cpu().numpy()
        if isinstance(haloes.truncation, Tensor):
            return np.stack([lever, *self._alike(haloes)], axis=1)
        return np.stack([lever, np.log(radius), np.log(kappa_s * self._mean(radius))], axis=1)

    def _alike(self, haloes: Haloes) -> tuple[np.ndarray, np.ndarray]:
        """For truncations of their own: the table's haloes that have their masses at two radii."""
        inner, outer = (haloes.mean_convergence(APERTURE * n).cpu().numpy() for n in (1, FURTHER))
        radii = np.geomspace(1e-3, 30, 200)
        ratios = self._mean(radii / FURTHER) / self._mean(radii)
        return np.interp(outer / inner, ratios, np.log(radii)), np.log(inner)

    def _mean(self, radius: np.ndarray) -> np.ndarray:
        return nfw.mean_convergence(torch.from_numpy(APERTURE / radius), self.truncation).numpy()

    def _at_unit_strength(
        self, plane: int, log_radius: np.ndarray, place: np.ndarray
    ) -> np.ndarray:
        """ln Δχ², linear in ln θ_s between the table's radii."""
        radii = self.scale_radius[plane]
        knots, norm = np.log(radii), 2 * np.log(self._mean(radii))
        above = np.searchsorted(knots, log_radius).clip(min=1).clip(max=len(knots) - 1)
        below = (above - 1).clip(min=0)
        low, high = (
            np.log(self.information[plane, i, place].clip(min=1e-300)) - norm[i]
            for i in (below, above)
        )
        slope = (high - low) / (knots[above] - knots[below]).clip(min=1e-12)
        inside = np.clip(log_radius, knots[0], knots[-1])
        beyond = np.clip(log_radius - inside, -BEYOND, BEYOND)
        return low + slope * (inside - knots[below]) + slope.clip(*SLOPES) * beyond

    def _tabulated(self, significance: float, noisy: bool, weighted: bool) -> "Areas":
        noise = NOISE if noisy else np.zeros(1)
        chances = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
        needed = 2 * (np.log((significance - noise).clip(min=0.1))[:, None] - STRENGTHS)
        knots, places = np.log(self.scale_radius), np.arange(self.area.shape[1])
        radii = np.linspace(knots.min() - BEYOND, knots.max() + BEYOND, RADII)
        table = np.empty((len(self.lever), RADII, len(STRENGTHS)))
        for plane, area in enumerate(self.area):
            for j, values in enumerate(self._at_unit_strength(plane, radii[:, None], places)):
                weights = area * np.exp(values - values.max()) if weighted else area
                order = np.argsort(values)
                above = np.append(weights[order][::-1].cumsum()[::-1], 0)
                found = chances @ above[np.searchsorted(values[order], needed)]
                table[plane, j] = found / above[0] if weighted else found
        return Areas(self, radii, table)


@dataclass(frozen=True)
class Areas:
    sensitivity: Sensitivity
    radii: np.ndarray  # ln θ_s
    table: np.ndarray  # [plane, radius, strength]

    def of(self, haloes: Haloes) -> np.ndarray:
        """[halo], whatever their positions."""
        axes = self.sensitivity.lever, self.radii, STRENGTHS
        low, high = ([axis[end] for axis in axes] for end in (0, -1))
        points = self.sensitivity.coordinates(haloes).clip(low, high)
        if len(axes[0]) == 1:
            return RegularGridInterpolator(axes[1:], self.table[0])(points[:, 1:])
        return RegularGridInterpolator(axes, self.table)(points)
