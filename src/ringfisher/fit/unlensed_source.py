"""A fitted source as it would be with no lens: its magnification and its size, with their errors.

They are taken over draws from the Gaussian posterior of the lens, the light and the source, since
a shallower lens and a smaller source give nearly the same arcs. For the projector's columns M and
a draw a of their amplitudes, the source's nodes are ŝ − A⁻¹LᵀG M a, and their own scatter.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit.observed import AFFINE_WIDTH, ObservedFit
from ringfisher.model import accuracy
from ringfisher.model.light.mesh import SplineSource

NAMES = [name + end for name in ("magnification", "half_light_radius") for end in ("", "_error")]
# Points across each step of a mesh, at which its light is summed.
FINER = 2
# The S/N of its flux, below which a source has neither a magnification nor a size.
SEEN = 3.0


def unlensed_sources(fit: ObservedFit) -> list[dict[str, float]]:
    """`NAMES` for each band's source: the medians, and half of the central 68 %."""
    if fit.given:
        return [dict.fromkeys(NAMES, math.nan) for _ in fit.evidence]
    rng, spread, found = np.random.default_rng(0), fit.projector.spread, []
    draws = spread @ spread.new_tensor(rng.standard_normal((len(spread), accuracy.SOURCE_DRAWS)))
    warps = AFFINE_WIDTH * draws[len(fit.lens.parameters) :][: fit.warps.shape[1]].T.reshape(
        draws.shape[1], -1, 2, 3
    )
    bands = fit.solver.split(fit.projector.columns @ draws)
    for (band, change), warp in zip(bands, warps.unbind(1), strict=True):
        drawn = _drawn(band, change, warp[..., :2], rng)
        low, middle, high = np.quantile(drawn.cpu().numpy(), [0.16, 0.5, 0.84], 1)
        values = np.column_stack([middle, (high - low) / 2]).ravel()
        found.append(dict(zip(NAMES, values.tolist(), strict=True)))
    return found


def fluxes_and_radii(source: SplineSource, values: Tensor, stretches: Tensor) -> Tensor:
    """[(flux, radius), draw] of s((1 + W) β), for its `values` [node, draw] and W [draw, 2, 2].

    The flux is summed over arcsec². The circle of that radius about its centroid holds half of it.
    The flux is of first order in W, as the arcs are. In a faint band W is large, and is undone by
    the `values` only to that order.
    """
    fine, found = replace(source.mesh, side=FINER * source.mesh.side), []
    splines, areas = source.mesh.splines(fine.nodes[:, None]), 1 / fine.coordinates(fine.nodes)[1]
    areas = areas.prod(1) / source.affine[:2].det().abs()
    best = splines.brightness(source.values)[:, 0] @ areas
    for own, stretch in zip(values.T, stretches, strict=True):
        back = torch.linalg.inv((stretch.new_ones(2).diag() + stretch.T) @ source.affine[:2])
        fluxes = splines.brightness(own)[:, 0] * areas
        beta, shares = fine.nodes @ back, fluxes / fluxes.sum()
        radii, order = (beta - shares @ beta).norm(dim=1).sort()
        # Noise can take the sum over a half and back again. Its first crossing is the one.
        inside = (shares[order].cumsum(0).cummax(0).values < 0.5).sum()
        found.append(torch.stack([fluxes.sum() - best * stretch.trace(), radii.take(inside)]))
    return torch.stack(found, dim=1)


def _drawn(band: Evidence, change: Tensor, stretches: Tensor, rng: np.random.Generator) -> Tensor:
    """[(magnification, radius), draw], for the `change` M a [cell, draw] of its sky."""
    likelihood, (source,) = band.likelihood, band.pictures
    values = band.amplitudes[:, None] - band.amplitudes_for(likelihood.gram @ change)
    values += band.scatter(rng, len(stretches))
    areas = likelihood.cells.sums(np.full(likelihood.frame.image.shape, 1.0))
    lensed = (band.mapping.transposed @ areas) @ values + areas @ change
    flux, radius = fluxes_and_radii(source, values, stretches)
    drawn = torch.stack([lensed * likelihood.frame.pixel_scale**2 / flux, radius])
    return drawn.where(flux.mean() > SEEN * flux.std(), math.nan)
