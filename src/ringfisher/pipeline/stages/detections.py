"""From one lens's Δχ² map: the lowest detectable mass, and the detections to expect."""

from typing import Any

import numpy as np

from ringfisher.analysis.forecast.subhalos import minimum_mass
from ringfisher.model.haloes.population import population
from ringfisher.pipeline.stages.task import Task


def run(task: Task, threshold: float, models: list[dict[str, Any]]) -> None:
    found = task.input("subhalos").read()
    limit = task.input("linearity").read()["linear_limit"]
    masses, step = found["mass"], found["step"]
    lowest = minimum_mass(masses, found["delta_chi2"], threshold)
    nonlinear = found["shift"] > limit
    # The lowest mass is interpolated towards the first one detected, so it shares that one's flag.
    first = (found["delta_chi2"] >= threshold).argmax(axis=0)
    doubtful = np.take_along_axis(nonlinear, first[None], 0)[0] & np.isfinite(lowest)
    populations = [population(**model) for model in models]
    expected = [each.expected_above(lowest, step) for each in populations]
    # What the count would be if every mass outside the range tried were detectable too.
    hopeful = np.where(lowest <= masses[0], 0, np.nan_to_num(lowest, nan=masses[-1]))
    task.write(
        {
            "minimum_mass": lowest,
            "nonlinear": nonlinear,
            "minimum_mass_nonlinear": doubtful,
            "linear_limit": limit,
            "threshold": threshold,
            "model": [model["name"] for model in models],
            "expected_detections": expected,
            "expected_detections_upper": [
                each.expected_above(hopeful, step) for each in populations
            ],
        }
    )
