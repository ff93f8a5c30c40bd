"""The scan's best lenses, each refined on a binned image."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.noise import with_core_error
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.start.foreground import Foreground
from ringfisher.fit.start.scan import scan
from ringfisher.model import accuracy
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import Smoothness, Source, envelope_of
from ringfisher.model.light.unlensed import Sky
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Parameter
from ringfisher.model.mass.power_law import RADIUS

log = logging.getLogger(__name__)

# Finalists are compared with more nodes if they are within this much of the best −2 ln Z.
CLOSE = 300.0
# So coarse a source cannot draw the arcs to better than this share.
ROUGHNESS = 0.1
SCANNED = ("x0", "y0", "einstein_radius", "e_cos", "e_sin", "gamma_cos", "gamma_sin")


@dataclass(frozen=True)
class Start:
    lens: Lens
    source: SplineSource
    cost: float  # −2 ln of its posterior, on the binned image

    def shifted(self, x: float, y: float) -> "Start":
        return Start(self.lens.shifted(x, y), self.source.shifted(x, y), self.cost)


def find_starts(
    foreground: Foreground,
    expected: Lens,
    radii: tuple[float, float],
    stated: Lens | None,
    device: torch.device,
) -> list[Start]:
    """Isothermal lenses with an Einstein radius near the range `radii`, the best first.

    Their priors are those of `expected`, which has no multipoles. A `stated` lens is tried too.
    """
    frame = foreground.frame
    factor = max(1, round(max(frame.image.shape) / accuracy.BINNED_PIXELS))
    factor = max(1, min(factor, int(radii[1] / frame.pixel_scale / 10)))
    arcs, weights, likelihood = _binned(foreground, factor, expected.centre, device)
    chosen = [list(expected.named).index(name) for name in SCANNED]
    mean, width = (expected.each(field)[chosen] for field in ("mean", "width"))
    galaxy = Lens(expected.parts[:2])  # its power law and shear

    def others(theta: Tensor) -> Tensor:
        return expected.deflection(theta) - galaxy.deflection(theta)

    found = scan(arcs, weights, mean, width, radii, others, device)[: accuracy.ENTRANTS]
    lenses = [expected.with_values(**dict(zip(SCANNED, v, strict=True))) for v in found.tolist()]
    lenses += [expected.with_values(**stated.named)] if stated else []
    seen = likelihood.cells.sums(weights)

    def climbed(lens: Lens, last: SplineSource | None, steps: int, nodes: int) -> Start:
        evidence = _coarse_evidence(likelihood, arcs, lens.changed(_of_any_size), seen, last, nodes)
        fit = refine(ObservedFit([evidence]), 1.0, steps)
        lens = fit.lens.changed(_of_any_size)
        return Start(lens, fit.evidence[0].pictures[0], lens.penalty - 2 * fit.log_evidence)

    def again(starts: list[Start], steps: int, nodes: int = accuracy.START_NODES) -> list[Start]:
        return _distinct([climbed(each.lens, each.source, steps, nodes) for each in starts])

    starts = _distinct([climbed(lens, None, 5, accuracy.START_NODES) for lens in lenses])
    starts = again(again(starts, 2)[: accuracy.FINALISTS], 6)
    # Too few nodes favour a lens that magnifies little, so a close race is run again with more.
    starts = [each for each in starts if each.cost < starts[0].cost + CLOSE]
    for nodes in (accuracy.FINAL_NODES,) * 2 if starts[1:] else (accuracy.START_NODES,):
        starts = again(starts, 6, nodes)
    listed = ", ".join(f"{each.lens.einstein_radius:.3f} ({each.cost:.0f})" for each in starts)
    log.info("starts, as θ_E (−2 ln Z): %s", listed)
    return starts


def differ(one: Lens, other: Lens) -> bool:
    """Whether two lenses are further apart than a fit would take either."""
    gap = max(abs(one.named[name] - other.named[name]) for name in SCANNED)
    return abs(other.einstein_radius / one.einstein_radius - 1) > 0.04 or gap > 0.08


def _of_any_size(each: Parameter) -> Parameter:
    """No θ_E is expected yet, so its prior only keeps a climb near where it began."""
    if each.name != "einstein_radius":
        return each
    return replace(each, mean=each.value, width=RADIUS * each.value)


def _distinct(starts: list[Start]) -> list[Start]:
    """In order of merit, without those that have become the same lens as a better one."""
    kept: list[Start] = []
    for start in sorted(starts, key=lambda each: each.cost):
        if all(differ(start.lens, other.lens) for other in kept):
            kept.append(start)
    return kept


def _binned(
    foreground: Foreground, factor: int, centre: np.ndarray, device: torch.device
) -> tuple[Frame, np.ndarray, Likelihood]:
    """The arcs, their weights, and the likelihood of the sky within the frame's circle.

    The core about the lens's `centre` is left out.
    """
    galaxy = foreground.galaxy
    fine = with_core_error(foreground.frame, galaxy)

    def binned(image: np.ndarray) -> np.ndarray:
        return replace(fine, image=image).binned(factor).image

    arcs = replace(fine, image=foreground.arcs).binned(factor)
    rough = ROUGHNESS * gaussian_filter(arcs.image, 1).clip(min=0)
    arcs = replace(arcs, sigma=np.hypot(arcs.sigma, rough))
    families = np.reshape([binned(each) for each in galaxy.families], (-1, *arcs.image.shape))
    core = arcs.distance(centre) < accuracy.CORE * fine.resolution
    circle = (arcs.distance(arcs.centre) < arcs.half_width) & ~core
    data = replace(arcs, image=binned(fine.image - galaxy.model))
    light = [Sky(), replace(galaxy, families=families)]
    likelihood = Likelihood(data, light, Cells.of(arcs, circle, 2, device))
    return (
        replace(arcs, usable=arcs.usable & circle),
        binned(foreground.weights) * circle,
        likelihood,
    )


def _coarse_evidence(
    likelihood: Likelihood,
    arcs: Frame,
    lens: Lens,
    seen: Tensor,
    last: SplineSource | None,
    nodes: int,
) -> Evidence:
    """With a mesh and an envelope from the `last` source, or from the arcs as `seen` [cell]."""
    rays, cells = lens.trace(likelihood.cells.rays), likelihood.cells
    beta, weights = rays.mean(1), seen
    if last:
        lensed = cells.layers(last.at(rays))[0]
        modelled = cells.sums(extent.arc_weights(arcs.significance(lensed)))
        weights = modelled if (modelled > 0).sum() >= 6 else seen
    weights = extent.without_strays(beta, weights, lens)
    mesh = extent.mesh_about(beta, weights, nodes, arcs.pixel_scale / 2, 0.01 if last else 0.05)
    z = (mesh.nodes - mesh.centre) @ mesh.axes / mesh.core
    brightness = last.at(mesh.nodes[:, None]) if last else 1 / (1 + z.square().sum(1))
    smoothness, lit = Smoothness(mesh, "matern", float(mesh.core.mean()), 0.5), mesh.covers(beta, 3)
    weight = weights[lit] + 1e-3 * weights.max()
    source = Source(beta[lit], weight, smoothness, envelope_of(mesh, brightness, 0.02))
    return Evidence(likelihood.on(lit), [source], lens).at_best_strengths(afresh=True)
