"""Draw some realisations of one population and project them on the basis."""

from typing import Any

import torch

from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.haloes.population import population
from ringfisher.model.lens.detector import centres, grid_points
from ringfisher.pipeline.stages.task import Task
from ringfisher.progress import progress

# The first few realisations are also kept as pictures.
SAMPLES, SAMPLE_PIXELS = 4, 200


def run(task: Task, realizations: tuple[int, int], **settings: Any) -> None:
    basis = task.load("basis", AnnulusBasis)
    grid, model = PolarGrid.for_basis(basis), population(**settings)
    step = model.field / SAMPLE_PIXELS
    theta = grid_points((SAMPLE_PIXELS,) * 2, step, task.device)
    r = theta.norm(dim=-1)
    outside = (r < basis.r_in) | (r > basis.r_out)
    coefficients, counts, samples, projected = [], [], [], []
    for index in progress(range(*realizations), "realisations"):
        haloes = model.realization(index, task.device)
        coefficients.append(haloes.coefficients(grid))
        counts.append(len(haloes))
        if index < SAMPLES:
            samples.append(haloes.convergence(theta))
            kappa = basis.convergence(coefficients[-1], theta.flatten(0, 1)).reshape(r.shape)
            projected.append(kappa.masked_fill(outside, torch.nan))
    content = {"coefficients": torch.stack(coefficients), "count": counts}
    if samples:
        content |= {
            "expected_count": model.expected_count(),
            "convergence": torch.stack(samples),
            "projected_convergence": torch.stack(projected),
            "axis": centres(SAMPLE_PIXELS, step, task.device),
        }
    task.write(content)
