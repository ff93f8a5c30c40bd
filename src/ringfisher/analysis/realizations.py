"""Realisations of a population: their coefficients in the basis, and the image's exact response."""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from ringfisher.analysis.forecast.shifts import uneven_shift
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.data.pixels import centres, grid_points
from ringfisher.model.haloes.line_of_sight import MainLens
from ringfisher.model.haloes.population import Population
from ringfisher.model.mass.lens import Lens
from ringfisher.model.response.response import Response
from ringfisher.progress import progress

# The first few realisations are also kept as pictures.
SAMPLES, SAMPLE_PIXELS = 4, 200


def projections(model: Population, basis: AnnulusBasis, indices: range) -> dict[str, Any]:
    """Under the names of populations.zarr."""
    grid, device = PolarGrid.for_basis(basis), basis.roots.device
    step = model.field / SAMPLE_PIXELS
    theta = grid_points((SAMPLE_PIXELS,) * 2, step, device)
    r = theta.norm(dim=-1)
    outside = (r < basis.r_in) | (r > basis.r_out)
    coefficients, counts, samples, projected = [], [], [], []
    for index in progress(indices, "realisations"):
        haloes = model.realization(index, device).in_lens_plane()
        coefficients.append(grid.of_haloes(haloes))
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
            "axis": centres(SAMPLE_PIXELS, step, device),
        }
    return content


def signals(model: Population, response: Response, lens: Lens, indices: range) -> dict[str, Tensor]:
    """The whitened `signal` [pixel, realisation], and the rays' uneven `shift` in arcsec."""
    columns, shifts, theta = [], [], response.theta
    main = cache(lambda: MainLens.at(lens, theta))
    for index in progress(indices, "realisations"):
        haloes = model.realization(index, theta.device)
        if haloes.lever is None:
            alpha = haloes.deflection(theta)
        else:
            alpha = main().without_sheets(main().deflection(haloes))
        columns.append(response.on_sky(alpha))
        shifts.append(uneven_shift(response, alpha))
    return {"signal": response.whiten(torch.stack(columns, dim=1)), "shift": torch.stack(shifts)}
