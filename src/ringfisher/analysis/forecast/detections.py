"""One lens's map of Δχ² for single haloes, and the detections to expect from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ringfisher.analysis.forecast.refined_map import COARSEST, refined_map
from ringfisher.analysis.forecast.subhalos import halo_chi2, halo_shift, minimum_mass
from ringfisher.fisher.projector import Projector
from ringfisher.io.settings.haloes import Subhalos
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration
from ringfisher.model.haloes.population import Population
from ringfisher.model.lens.cosmology import Distances
from ringfisher.model.lens.detector import centres, grid_points
from ringfisher.model.response.linearization import Linearization

# Of ln Δχ², at which an interpolated map's lattice is refined.
TOLERANCE = 0.05


@dataclass(frozen=True)
class SubhaloMap:
    """Fields and results have their names in subhalos.zarr."""

    delta_chi2: np.ndarray  # [mass, y, x]
    shift: np.ndarray  # [mass, y, x] arcsec
    mass: np.ndarray  # [mass] M☉, rising
    x: np.ndarray  # arcsec
    y: np.ndarray
    step: float

    @classmethod
    def of(
        cls,
        case: Linearization,
        projector: Projector,
        wanted: Subhalos,
        distances: Distances,
        blurred: bool = False,
    ) -> "SubhaloMap":
        """Through a real PSF the map is `blurred`, and most of it can be interpolated."""
        frame, pixels, device = case.detector, wanted.pixels, case.image.device
        step = wanted.pixel_scale or frame.pixel_scale
        # Whichever of the two is not given makes the map cover the image.
        if pixels and not wanted.pixel_scale:
            step = max(frame.mask.shape) * frame.pixel_scale / pixels
        sides = (n * frame.pixel_scale / step for n in frame.mask.shape)
        shape = tuple(pixels or max(2, round(side)) for side in sides)
        positions, mass = grid_points(shape, step, device).flatten(0, 1), np.sort(wanted.masses)
        anywhere = positions.new_zeros(len(mass), 2)
        haloes = Haloes.from_masses(
            anywhere, mass, concentration(mass), distances, wanted.truncation
        )
        y, x = (centres(n, step, device).cpu().numpy() for n in shape)

        def both(places: Tensor) -> np.ndarray:
            """[Δχ² of each mass and then its shift, place]."""
            parts = halo_chi2(case, projector, haloes, places), halo_shift(case, haloes, places)
            return torch.cat(parts).cpu().numpy()

        def logarithms(places: np.ndarray) -> np.ndarray:
            return np.log(both(positions.new_tensor(places)).clip(min=1e-300)).T

        if blurred and step <= frame.pixel_scale and min(shape) > 3 * COARSEST:
            maps = np.exp(refined_map(logarithms, shape, step, TOLERANCE)).transpose(2, 0, 1)
        else:
            maps = both(positions)
        chi2, shift = maps.reshape(2, -1, *shape)
        return cls(chi2, shift, mass, x, y, step)

    def detections(
        self, threshold: float, linear_limit: float, populations: Sequence[Population]
    ) -> dict[str, Any]:
        lowest = minimum_mass(self.mass, self.delta_chi2, threshold)
        nonlinear = self.shift > linear_limit
        # The lowest mass is interpolated towards the first one detected, and shares its flag.
        first = (self.delta_chi2 >= threshold).argmax(axis=0)
        doubtful = np.take_along_axis(nonlinear, first[None], 0)[0] & np.isfinite(lowest)
        # What the count would be if every mass outside the range tried were detectable too.
        hopeful = np.where(lowest <= self.mass[0], 0, np.nan_to_num(lowest, nan=self.mass[-1]))
        expected, upper = (
            [each.expected_above(limit, self.step) for each in populations]
            for limit in (lowest, hopeful)
        )
        return {
            "minimum_mass": lowest,
            "nonlinear": nonlinear,
            "minimum_mass_nonlinear": doubtful,
            "linear_limit": linear_limit,
            "threshold": threshold,
            "expected_detections": expected,
            "expected_detections_upper": upper,
        }
