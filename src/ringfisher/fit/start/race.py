"""The scans' best lenses, each refined with its own neighbours, and compared by the evidence."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from ringfisher.fit.neighbours import Chosen, mass_ratio, with_masses
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.residuals import flipped
from ringfisher.fit.rounds import drifted
from ringfisher.fit.source_size import size_cost
from ringfisher.fit.start.binned import Binned
from ringfisher.fit.start.colours import mismatches
from ringfisher.fit.start.foreground import LARGE, STRETCHED
from ringfisher.fit.start.scan import scan
from ringfisher.model import accuracy
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.neighbour import SATELLITES
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Parameter
from ringfisher.model.mass.power_law import RADIUS
from ringfisher.model.mass.satellite import NeighbourMass

log = logging.getLogger(__name__)

# Finalists are compared with more nodes if they are within this much of the best −2 ln Z.
CLOSE = 300.0
SCANNED = ("x0", "y0", "einstein_radius", "e_cos", "e_sin", "gamma_cos", "gamma_sin")
# The Einstein radii, over a patch's distance from the centre, at which it has a counter-image and
# is not itself the inner one.
OUTER_IMAGE = 0.5, 1.35
# A patch that is stretched this much along the ring is likely an arc.
ARC = 2.0
# Of the most significant patch: one that is fainter than this cannot have misled a scan.
MINOR = 0.1
# A lens that shows its source only once is no better than none, which is judged at the end. So it
# is handicapped by this much in −2 ln Z, if its counter-image's S/N is under the second figure.
ONCE, COUNTER_IMAGE = 50.0, 4.0


@dataclass(frozen=True)
class Start:
    lens: Lens
    source: SplineSource | None = None
    neighbours: Chosen = frozenset()  # among the binned image's patches
    seed: Chosen = frozenset()  # those that are taken to be images of the source, if not all
    cost: float = math.inf  # −2 ln of its posterior, on the binned image
    nodes: int = 0  # across the source that had that cost

    def shifted(self, x: float, y: float) -> "Start":
        source = self.source and self.source.shifted(x, y)
        return replace(self, lens=self.lens.shifted(x, y), source=source)


def find_starts(
    image: Binned, expected: Lens, radii: tuple[float, float], stated: Lens | None
) -> list[Start]:
    """Isothermal lenses with an Einstein radius near the range `radii`, the best first.

    Their priors are those of `expected`, which has no multipoles. A `stated` lens is tried too.
    At first all the light is taken for arcs. If that leaves doubt, each patch is tried alone.
    """

    def raced(entrants: list[Start], steps: int, nodes: int = accuracy.START_NODES) -> list[Start]:
        ends = ((_climbed(image, each, steps, nodes, radii[0]), each) for each in entrants)
        # A new mesh can lose faint arcs, and with them the lens.
        return _distinct([min(pair, key=lambda s: (-s.nodes, s.cost)) for pair in ends])

    def heats(entrants: list[Start]) -> list[Start]:
        return raced(raced(entrants, 5)[: accuracy.SEMIFINALISTS], 3)

    entrants = [start for _, start in _scanned(image, expected, radii, Chosen())][
        : accuracy.ENTRANTS
    ]
    entrants += [Start(expected.with_values(**stated.named))] if stated else []
    starts = heats(entrants)
    if _in_doubt(image, starts):
        starts = _distinct([*starts, *heats(_seeded(image, expected, radii))])
    log.debug("entrants: %s", _listed(starts))
    starts = raced(starts[: accuracy.FINALISTS + bool(starts[0].neighbours)], 6)
    # Too few nodes favour a lens that magnifies little, so a close race is run again with more.
    starts = [each for each in starts if each.cost < starts[0].cost + CLOSE]
    for nodes in (accuracy.FINAL_NODES,) * 2 if starts[1:] else (accuracy.START_NODES,):
        starts = raced(starts, 6, nodes)
    log.info("starts, as θ_E (−2 ln Z) [neighbours]: %s", _listed(starts))
    return starts


def differ(one: Lens, other: Lens) -> bool:
    """Whether two lenses are further apart than a fit would take either."""
    gap = max(abs(one.named[name] - other.named[name]) for name in SCANNED)
    return abs(other.einstein_radius / one.einstein_radius - 1) > 0.04 or gap > 0.08


def _scanned(
    image: Binned, expected: Lens, radii: tuple[float, float], seed: Chosen
) -> Iterator[tuple[float, Start]]:
    """With the gain of each, the best first. The arcs are all the light, or only the `seed`."""
    arcs, weights, large = image.arcs, image.weights, Chosen()
    if seed:
        weights, large = (
            image.weights_of(seed),
            _large(image, expected) - seed,
        )
        near = arcs.distance(expected.centre) < 3 * radii[1]
        left = arcs.image - sum(each.light for each in image.patches.of(large))
        arcs = replace(arcs, image=left, usable=arcs.usable & near)
    flux, known = image.galaxy.own.sum(), image.galaxy.neighbours
    heavy = [each for each in known if each.origin != SATELLITES and each.flux > LARGE * flux > 0]
    companions = heavy + image.patches.of(large)
    ratios = [mass_ratio(each, image.galaxy) for each in companions]
    chosen = [list(expected.named).index(name) for name in SCANNED]
    mean, width = (np.append(expected.each(field)[chosen], ratios) for field in ("mean", "width"))
    galaxy = Lens(expected.parts[:2])  # its power law and shear

    def others(theta: Tensor) -> Tensor:
        return expected.deflection(theta) - galaxy.deflection(theta)

    places, device = [each.place for each in companions], image.cells.rays.device
    found = scan(arcs, weights, mean, width, radii, others, device, places)
    for values, gain in zip(*(each.tolist() for each in found), strict=True):
        lens = expected.with_values(**dict(zip(SCANNED, values, strict=False)))
        spheres = zip(places, values[len(SCANNED) :], strict=True)
        masses = [
            NeighbourMass.expected(0, x, y, r * lens.einstein_radius) for (x, y), r in spheres
        ]
        yield gain, Start(Lens([*lens.parts, *masses]), None, large, seed)


def _large(image: Binned, expected: Lens) -> Chosen:
    """The patches that would be heavy enough to mislead a scan, if they were galaxies."""
    if not (flux := image.galaxy.own.sum()):
        return Chosen()
    pairs = enumerate(zip(image.patches.lights, image.segments, strict=True))
    return Chosen(
        index
        for index, (light, segment) in pairs
        if light.flux > LARGE * flux and segment.stretch(expected.centre) < STRETCHED
    )


def _likely_arcs(image: Binned, lens: Lens) -> list[int]:
    """The patches, with those first that are bright and stretched along the ring."""
    promise = [s.significance**0.5 * min(s.stretch(lens.centre), 3) for s in image.segments]
    return sorted(range(len(promise)), key=lambda index: -promise[index])


def _seeded(image: Binned, expected: Lens, radii: tuple[float, float]) -> list[Start]:
    """The best lenses that take one patch for the source's outer image, or all stretched ones."""
    likely, centre = _likely_arcs(image, expected), expected.centre
    stretched = Chosen(
        i for i in likely[: accuracy.SEEDS] if image.segments[i].stretch(centre) > ARC
    )
    ranges = {}
    for seed in [*[stretched] * bool(stretched), *(Chosen([index]) for index in likely)]:
        distance = max(math.dist(image.segments[index].place, centre) for index in seed)
        low, high = (
            max(OUTER_IMAGE[0] * distance, radii[0]),
            min(OUTER_IMAGE[1] * distance, radii[1]),
        )
        if np.count_nonzero(image.weights_of(seed)) >= 3 and low < high:
            ranges[seed] = low, high
    seeds = list(ranges)[: accuracy.SEEDS]
    scans = [list(_scanned(image, expected, ranges[seed], seed)) for seed in seeds]
    # Each seed's best is refined, and then the best of their runners-up.
    rest = sorted((pair for own in scans for pair in own[1:3]), key=lambda pair: -pair[0])
    return [start for _, start in [*(own[0] for own in scans), *rest]][: accuracy.SEEDED_ENTRANTS]


def _in_doubt(image: Binned, starts: list[Start]) -> bool:
    """Unless one size of lens leads, and each patch that matters is seen twice through it."""
    best, *others = starts
    if not image.segments:
        return False
    if any(each.cost < best.cost + ONCE and drifted(best.lens, each.lens) for each in others):
        return True
    least = MINOR * image.segments[0].significance
    major = [index for index, each in enumerate(image.segments) if each.significance > least]
    places = image.cells.rays.new_tensor(np.array([image.segments[i].place for i in major]))
    beta = best.lens.trace(places).cpu().numpy() - best.lens.centre
    once = np.hypot(*beta.T) > 0.8 * best.lens.einstein_radius
    return bool(once.any() or best.neighbours.intersection(major))


def _climbed(image: Binned, start: Start, steps: int, nodes: int, least: float) -> Start:
    """Its lens is refined, and its neighbours chosen anew. A θ_E under `least` is no lens."""
    chosen, patches = start.neighbours, image.patches
    weights = image.modelled(start.lens, start.source) if start.source else 0 * image.weights
    if np.count_nonzero(weights) < 6:
        weights, chosen = _first_arcs(image, start)
    else:
        weights = np.maximum(weights, image.weights_of(start.seed))
    massive = chosen if start.source else start.neighbours  # as in its scan
    lens = with_masses(start.lens.changed(_of_any_size), image.with_neighbours(massive))
    evidence, lit = image.evidence(lens, weights, start.source, nodes, chosen)
    evidence = refine(ObservedFit([evidence]), 1.0, steps).evidence[0]
    bare = replace(evidence, likelihood=patches.likelihood.on(lit)) if chosen else evidence
    # Some patch must stay lensed. And a lens that is fresh from the scan would lose its images.
    barred = start.seed or _likely_arcs(image, lens)[:1]
    odd = mismatches(image.fluxes, list(barred))
    better = patches.choice(bare, chosen, barred, odd, lit) if start.source else chosen
    if better != chosen:
        evidence = replace(evidence, likelihood=patches.holding(better).on(lit)) if better else bare
        evidence = evidence.at_best_strengths()
    lens, source = evidence.lens.changed(_of_any_size), evidence.pictures[0]
    cost = lens.penalty + float(evidence.cost) + patches.cost(better)
    cost += np.delete(odd, list(better)).sum()
    lensed = image.arcs.blur(image.cells.layers(source.at(lens.trace(image.cells.rays)))[0])
    seen, inner = (
        image.arcs.usable * lensed.clip(min=0) / image.arcs.sigma,
        flipped(image.arcs, lens),
    )
    counter = min(np.linalg.norm(seen[inner]), np.linalg.norm(seen[~inner]))
    cost += ONCE * (counter < COUNTER_IMAGE or lens.einstein_radius < 0.8 * least)
    return Start(lens, source, better, start.seed, cost + size_cost([evidence]), nodes)


def _first_arcs(image: Binned, start: Start) -> tuple[np.ndarray, Chosen]:
    """Their weights, and the neighbours: the patches whose light lands far from the seed's."""
    if not start.seed:
        return image.weights, Chosen()
    beta = start.lens.trace(image.cells.rays).mean(1).cpu().numpy()
    maps = [image.weights_of(start.seed), *(each.weights for each in image.segments)]
    seed, *own = (image.cells.sums(each).cpu().numpy() + 1e-30 for each in maps)
    middle, *landings = (np.average(beta, 0, weights**2) for weights in (seed, *own))
    gaps = np.linalg.norm(landings - middle, axis=1)
    spread = np.average(((beta - middle) ** 2).sum(1), 0, seed) ** 0.5
    far = Chosen(np.flatnonzero(gaps > 2 * spread + image.arcs.pixel_scale).tolist())
    chosen = (far | start.neighbours) - start.seed
    return image.weights_of(Chosen(range(len(own))) - chosen), chosen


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


def _listed(starts: list[Start]) -> str:
    return ", ".join(
        f"{each.lens.einstein_radius:.3f} ({each.cost:.0f}) {sorted(each.neighbours)}"
        for each in starts
    )
