"""A wide scan of isothermal lenses, for those that bring the arcs to a focus.

Each lens's rays are scaled by the spread of the arcs' own, so that every lens gets a source of the
same few cells. Only a lens that lays the images on each other can draw them with so few.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ringfisher.fit.start.isothermal import FLATTEST, MOST_SHEAR, traced
from ringfisher.model import accuracy
from ringfisher.model.data.frame import Frame

# Cells along a side, and their extent in standard deviations of the arcs' β.
CELLS, EXTENT = 13, 3.6
# Einstein radii are searched in bands of this width in ln θ_E, each on its own.
BAND = 0.13
PARENTS = 8
BATCH = 64


def scan(
    arcs: Frame,
    weights: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    radii: tuple[float, float],
    others: Callable[[Tensor], Tensor],
    device: torch.device,
    companions: Sequence[np.ndarray] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """[band, 7 + companion] the best lens in each band of θ_E between `radii`, the best first.

    And [band] what each gains in 2 ln Z over no lens. A lens is x0, y0, θ_E, e_cos, e_sin,
    gamma_cos and gamma_sin; and then, over θ_E, the Einstein radius of a sphere at each place of
    `companions`. All but θ_E have a Gaussian prior of that `mean` and `width`. `weights` [y, x]
    marks the arcs, and `others` is the deflection of the parts that are not scanned.
    """
    rng, draws = np.random.default_rng(0), accuracy.SCAN_DRAWS * (1 + bool(len(companions)))
    parts = (arcs.theta, arcs.image / arcs.sigma**2, arcs.sigma**-2.0, weights)
    theta, pull, precision, weight = (torch.tensor(a[arcs.usable], device=device) for a in parts)
    held, offsets = others(theta), theta - theta.new_tensor(np.reshape(companions, (-1, 1, 2)))
    spheres = offsets / offsets.norm(dim=-1, keepdim=True).clamp(min=1e-9)
    peak = float(np.quantile(arcs.image[weights > 0], 0.9))

    def focus(lenses: Tensor) -> Tensor:
        beside = torch.tensordot(lenses[:, 2:3] * lenses[:, 7:].abs(), spheres, 1)
        return _focus(traced(lenses[:, :7], theta) - held - beside, pull, precision, weight, peak)

    def costs(lenses: np.ndarray) -> np.ndarray:
        found = torch.cat([focus(batch) for batch in theta.new_tensor(lenses).split(BATCH)])
        return np.delete(((lenses - mean) / width) ** 2, 2, axis=1).sum(1) - found.cpu().numpy()

    best = []
    edges = np.geomspace(*radii, 1 + max(1, round(np.log(radii[1] / radii[0]) / BAND)))
    for low, high in pairwise(edges):
        lenses = mean + 0.7 * width * rng.standard_normal((draws, len(mean)))
        lenses[:, 2] = rng.uniform(low, high, draws)
        cost = costs(lenses)
        for _ in range(accuracy.SCAN_GENERATIONS):
            parents = lenses[np.argsort(cost, kind="stable")[:PARENTS]]
            steps = rng.standard_normal((draws // 2, PARENTS)) @ (parents - parents.mean(0))
            children = parents[rng.integers(PARENTS // 2, size=draws // 2)] + steps / PARENTS**0.5
            children[:, 2] = children[:, 2].clip(low, high)
            lenses, cost = np.vstack([lenses, children]), np.append(cost, costs(children))
        best.append([*lenses[cost.argmin()], cost.min()])
    ranked = np.array(sorted(best, key=lambda row: row[-1]))
    for pair, most in ((ranked[:, 3:5], FLATTEST), (ranked[:, 5:7], MOST_SHEAR)):
        pair /= (np.linalg.norm(pair, axis=1, keepdims=True) / most).clip(min=1)
    ranked[:, 7:-1] = abs(ranked[:, 7:-1])
    unlensed = float(_focus(theta[None], pull, precision, weight, peak))
    return ranked[:, :-1], -ranked[:, -1] - unlensed


def _focus(beta: Tensor, pull: Tensor, precision: Tensor, weight: Tensor, peak: float) -> Tensor:
    """[lens] 2 ln Z of a positive source, whose cells are each solved for alone."""
    arcs, share = beta[:, weight > 0], weight[weight > 0].expand(len(beta), -1)
    kept = share
    for _ in range(3):  # what lands far off is a neighbour, or the lens's own light
        kept = kept / kept.sum(1, keepdim=True)
        centre = (kept[:, None] @ arcs).reshape(-1, 1, 2)
        offset = arcs - centre
        spread = (offset * kept[..., None]).mT @ offset
        spread += 1e-3 * torch.diag_embed(spread.diagonal(dim1=1, dim2=2).flip(1) + 1e-6)
        scale = torch.linalg.inv(torch.linalg.cholesky(spread)).mT
        kept = share / (1 + ((offset @ scale).square().sum(-1) / 9) ** 3)
    u = (((beta - centre) @ scale / EXTENT + 1) * (CELLS - 1) / 2 + 1).clamp_(0, CELLS + 1)
    first, side = u.floor(), CELLS + 3
    (x, y), index = (u - first).unbind(-1), (first[..., 0] * side + first[..., 1]).long()
    sums = beta.new_zeros(2, len(beta), side**2)
    for step, part in enumerate(((1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y)):
        place = index + (step // 2 * side + step % 2)
        sums[0].scatter_add_(1, place, part * pull)
        sums[1].scatter_add_(1, place, part * precision)
    pulled, known = sums.unflatten(-1, (side, side))[..., 1:-2, 1:-2]
    z = torch.linspace(-EXTENT, EXTENT, CELLS, dtype=beta.dtype, device=beta.device)
    variance = (peak * (torch.exp(-(z[:, None] ** 2 + z**2) / 4) + 0.03)) ** 2
    gain = pulled.clamp(min=0).square() / (known + 1 / variance) - torch.log1p(known * variance)
    return gain.sum((1, 2))
