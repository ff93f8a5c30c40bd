"""A first lens, found without help: the scan's best are each refined on a binned image."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ringfisher.fisher.likelihood import LightSolver, Likelihood
from ringfisher.fisher.solvers.source_space import (
    Evidence,
    Mapping,
    SourcePlane,
    first_evidence,
)
from ringfisher.fit import extent
from ringfisher.fit.joint import Joint
from ringfisher.fit.refinement import MacroPrior, refine
from ringfisher.fit.start.foreground import Foreground, with_core_error
from ringfisher.fit.start.scan import scan
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import CORE, Light
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import PriorForm, SourcePrior, envelope_of
from ringfisher.model.mass.macro import MacroModel

log = logging.getLogger(__name__)

# The binned image has about this many pixels across, and the source this many nodes.
PIXELS, NODES = 64, 18
# The nodes with which finalists are compared, if they are within this much of the best −2 ln Z.
FINAL_NODES, CLOSE = 28, 300.0
# So coarse a source cannot draw the arcs to better than this share.
ROUGHNESS = 0.1
# Lenses that are refined at all, and those that go on to a source of their own.
ENTRANTS, FINALISTS = 7, 3
SCANNED = ("x0", "y0", "einstein_radius", "e_cos", "e_sin", "gamma_cos", "gamma_sin")


@dataclass(frozen=True)
class Start:
    macro: MacroModel
    source: SplineSource
    cost: float  # −2 ln of its posterior, on the binned image

    def shifted(self, x: float, y: float) -> "Start":
        return Start(self.macro.shifted(x, y), self.source.shifted(x, y), self.cost)


def find_starts(
    foreground: Foreground,
    expected: MacroModel,
    centre_width: float,
    radii: tuple[float, float],
    stated: MacroModel | None,
) -> list[Start]:
    """Isothermal lenses with an Einstein radius near the range `radii`, the best first.

    Their priors are about `expected`, which has no multipoles. A `stated` lens is tried too.
    """
    frame, device = foreground.frame, expected.fiducial.device
    factor = max(1, round(max(frame.image.shape) / PIXELS))
    factor = max(1, min(factor, int(radii[1] / frame.pixel_scale / 10)))
    arcs, weights, likelihood = _binned(foreground, factor, expected.centre.cpu().numpy(), device)

    def prior(macro: MacroModel) -> MacroPrior:
        own = expected.with_values(einstein_radius=macro.value("einstein_radius"))
        return MacroPrior.about(own, centre_width, 1e-4, 0)

    chosen = [expected.names.index(name) for name in SCANNED]
    mean, width = (part[chosen].cpu().numpy() for part in vars(prior(expected)).values())
    lenses = scan(arcs, weights, mean, width, radii, device)[:ENTRANTS]
    macros = [expected.with_values(**dict(zip(SCANNED, lens, strict=True))) for lens in lenses]
    macros += [stated] if stated else []
    seen = likelihood.sky.sums(weights)

    def climbed(
        macro: MacroModel, last: SplineSource | None, steps: int, nodes: int = NODES
    ) -> Start:
        fit = _coarse_evidence(likelihood, arcs, macro, seen, last, nodes)
        best = refine(Joint([fit]), prior(macro), 1.0, steps).fit
        return Start(best.macro, best.bands[0].picture, prior(best.macro).cost(best))

    starts = [climbed(macro, None, 5) for macro in macros]
    starts = _distinct([climbed(s.macro, s.source, 2) for s in _distinct(starts)])[:FINALISTS]
    starts = _distinct([climbed(s.macro, s.source, 6) for s in starts])
    # Too few nodes favour a lens that magnifies little, so a close race is run again with more.
    close = [s for s in starts if s.cost < starts[0].cost + CLOSE]
    for nodes in (NODES,) if len(close) == 1 else (FINAL_NODES,) * 2:
        close = _distinct([climbed(s.macro, s.source, 6, nodes) for s in close])
    starts = close
    log.info(
        "starts, as θ_E (−2 ln Z): %s",
        ", ".join(f"{s.macro.value('einstein_radius'):.3f} ({s.cost:.0f})" for s in starts),
    )
    return starts


def differ(one: MacroModel, other: MacroModel) -> bool:
    """Whether two lenses are further apart than a fit would take either."""
    gaps = {name: abs(one.value(name) - other.value(name)) for name in SCANNED}
    return (
        gaps["einstein_radius"] > 0.04 * one.value("einstein_radius") or max(gaps.values()) > 0.08
    )


def _distinct(starts: list[Start]) -> list[Start]:
    """In order of merit, without those that have become the same lens as a better one."""
    kept: list[Start] = []
    for start in sorted(starts, key=lambda each: each.cost):
        if all(differ(start.macro, other.macro) for other in kept):
            kept.append(start)
    return kept


def _binned(
    foreground: Foreground, factor: int, centre: np.ndarray, device: torch.device
) -> tuple[Frame, np.ndarray, Likelihood]:
    """The arcs, their weights, and the likelihood of the sky within the frame's circle.

    The core about the lens's `centre` is left out.
    """
    light = foreground.light
    fine = with_core_error(foreground.frame, light)

    def binned(image: np.ndarray) -> np.ndarray:
        return replace(fine, image=image).binned(factor).image

    arcs = replace(fine, image=foreground.arcs).binned(factor)
    rough = ROUGHNESS * gaussian_filter(arcs.image, 1).clip(min=0)
    arcs = replace(arcs, sigma=np.hypot(arcs.sigma, rough))
    families = np.reshape([binned(each) for each in light.families], (-1, *arcs.image.shape))
    freedom = Light(light.shape, families, 0).freedom(arcs)
    data = replace(arcs, image=binned(fine.image - light.model))
    core = arcs.distance(centre) < CORE * fine.pixel_scale
    circle = (arcs.distance(arcs.centre) < arcs.half_width) & ~core
    sky = Cells.of(arcs, circle, 2, device)
    weights = binned(foreground.weights) * circle
    likelihood = Likelihood.of(data, LightSolver(data, freedom, device), sky)
    return replace(arcs, usable=arcs.usable & circle), weights, likelihood


def _coarse_evidence(
    likelihood: Likelihood,
    arcs: Frame,
    macro: MacroModel,
    seen: Tensor,
    last: SplineSource | None,
    nodes: int,
) -> Evidence:
    """With a mesh and an envelope from the `last` source, or from the arcs as `seen` [cell]."""
    rays, sky = likelihood.sky.traced(macro), likelihood.sky
    beta, weights = rays.mean(1), seen
    if last:
        lensed = sky.image(last.at(rays))
        modelled = sky.sums(extent.arc_weights(arcs.significance(lensed)))
        weights = modelled if (modelled > 0).sum() >= 6 else seen
    weights = extent.without_strays(beta, weights, macro)
    mesh = extent.mesh_about(beta, weights, nodes, sky.pixel_scale / 2, 0.01 if last else 0.05)
    if last:
        brightness = last.at(mesh.nodes[:, None])
    else:
        z = (mesh.nodes - mesh.centre) @ mesh.axes / mesh.core
        brightness = 1 / (1 + z.square().sum(1))
    envelope = envelope_of(mesh, brightness, 0.02)
    prior = SourcePrior.of(mesh, PriorForm("matern", float(mesh.core.mean()), 0.5, envelope))
    lit = mesh.covers(beta, 3)
    plane = SourcePlane(mesh, beta[lit], weights[lit] + 1e-3 * weights.max())
    return first_evidence(Mapping.of(likelihood.on(lit), plane, macro), prior)
