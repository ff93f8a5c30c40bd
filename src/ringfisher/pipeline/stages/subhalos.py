"""One lens's map of Δχ² for single haloes."""

from typing import Any

import numpy as np

from ringfisher.analysis.forecast.subhalos import halo_chi2, halo_shift
from ringfisher.io.settings.geometry import Redshifts
from ringfisher.model.haloes.haloes import Haloes
from ringfisher.model.haloes.mass_function import concentration
from ringfisher.model.lens.cosmology import Distances
from ringfisher.model.lens.detector import grid_points
from ringfisher.pipeline.stages.case import marginalized
from ringfisher.pipeline.stages.task import Task


def run(
    task: Task,
    masses: list[float],
    truncation: float | None,
    pixels: int | None,
    pixel_scale: float | None,
    cosmology: str,
    redshifts: Redshifts,
    **settings: Any,
) -> None:
    case, projector, strength = marginalized(task, **settings)
    frame = case.detector
    step = pixel_scale or frame.pixel_scale
    # Whichever of the two is not given makes the map cover the image.
    if pixels and not pixel_scale:
        step = max(frame.mask.shape) * frame.pixel_scale / pixels
    shape = tuple(pixels or max(2, round(n * frame.pixel_scale / step)) for n in frame.mask.shape)
    points = grid_points(shape, step, task.device)
    positions, mass = points.flatten(0, 1), np.array(masses)
    distances = Distances.at(cosmology, redshifts.lens, redshifts.source)
    anywhere = positions.new_zeros(len(mass), 2)
    haloes = Haloes.from_masses(anywhere, mass, concentration(mass), distances, truncation)
    task.write(
        {
            "delta_chi2": halo_chi2(case, projector, haloes, positions).reshape(-1, *shape),
            "shift": halo_shift(case, haloes, positions).reshape(-1, *shape),
            "mass": mass,
            "x": points[0, :, 0],
            "y": points[:, 0, 1],
            "step": step,
            "fiducial_strength": strength,
        }
    )
