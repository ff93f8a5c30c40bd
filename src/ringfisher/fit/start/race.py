"""The scans' best lenses are sketched, and compared by the evidence."""

import logging
from dataclasses import replace

import numpy as np

from ringfisher.fit.start.binned import Binned
from ringfisher.fit.start.canvas import Canvas
from ringfisher.fit.start.colours import mismatches
from ringfisher.fit.start.entrants import entrants, seeded_entrants
from ringfisher.fit.start.growth import grown
from ringfisher.fit.start.isothermal import differ
from ringfisher.fit.start.sketch import Sketch
from ringfisher.fit.start.start import Start, freed
from ringfisher.model import accuracy
from ringfisher.model.mass.lens import Lens

log = logging.getLogger(__name__)

# A sketch gets a free source too if it is within this much of the best −2 ln Z.
CLOSE = 60.0
# A lens that shows its source only once is no better than none, which is judged at the end. So it
# is handicapped by this much in −2 ln Z, if its counter-image's S/N is under the second figure.
ONCE, COUNTER_IMAGE = 50.0, 4.0
# Of the most significant patch: one that is fainter than this cannot have misled a scan.
MINOR = 0.1


def find_starts(
    image: Binned, expected: Lens, radii: tuple[float, float], stated: Lens | None
) -> list[Start]:
    """Isothermal lenses with an Einstein radius near the range `radii`, the best first.

    Their priors are those of `expected`, which has no multipoles. A `stated` lens is tried too.
    At first all the light is taken for arcs. If that leaves doubt, each patch is tried alone.
    """
    canvas = Canvas.of(image)
    sketches = _raced(entrants(canvas, expected, radii, stated), radii)
    if image.finds_neighbours and _in_doubt(sketches):
        sketches += _raced(seeded_entrants(canvas, expected, radii), radii)
    ranked = _distinct(sketches, radii)[: accuracy.FINALISTS]
    log.debug("sketches: %s", _listed([(cost, each.lens) for cost, each in ranked]))
    close = [(cost, _freed(each, radii)) for cost, each in ranked if cost < ranked[0][0] + CLOSE]
    # A sketch is too stiff for a real source, and a free one too lax, so each has half a say.
    judged = sorted((((cost + s.cost) / 2, s) for cost, s in close), key=lambda pair: pair[0])
    log.info("starts: %s", _listed([(cost, each.lens) for cost, each in judged]))
    return [replace(each, behind=cost - judged[0][0]) for cost, each in judged]


def _freed(sketch: Sketch, radii: tuple[float, float]) -> Start:
    start = freed(sketch)
    return replace(start, cost=start.cost + _handicap(sketch, radii))


def _listed(ranked: list[tuple[float, Lens]]) -> str:
    return ", ".join(f"{s.einstein_radius:.3f}″ (+{cost - ranked[0][0]:.0f})" for cost, s in ranked)


def _raced(sketches: list[Sketch], radii: tuple[float, float]) -> list[Sketch]:
    """Each heat adds blobs to the best of the last one."""
    finished: list[Sketch] = []
    for count in accuracy.HEATS:
        last = [s for _, s in _distinct(sketches, radii)[:count]]
        sketches = [s if any(s is each for each in finished) else grown(s) for s in last]
        finished = [new for new, old in zip(sketches, last, strict=True) if new is old]
    return [s for _, s in _distinct(sketches, radii)]


def _distinct(sketches: list[Sketch], radii: tuple[float, float]) -> list[tuple[float, Sketch]]:
    """With their costs, the best first. Those that have become the same lens as a better one go."""
    kept: list[tuple[float, Sketch]] = []
    for cost, sketch in sorted(((_cost(s, radii), s) for s in sketches), key=lambda pair: pair[0]):
        if all(differ(sketch.lens, other.lens) for _, other in kept):
            kept.append((cost, sketch))
    return kept


def _cost(sketch: Sketch, radii: tuple[float, float]) -> float:
    """With what speaks against it beyond its image."""
    image, arcs = sketch.canvas.image, sketch.arcs
    cost = sketch.cost + _handicap(sketch, radii)
    lensed = [each.weights for each in image.segments if _is_lensed(sketch, each.weights)]
    return float(cost + mismatches(image.fluxes(image.arcs, [arcs, *lensed]), [0]).sum())


def _handicap(sketch: Sketch, radii: tuple[float, float]) -> float:
    """A θ_E far outside `radii` is no lens either."""
    allowed = radii[0] / 1.25 < sketch.lens.einstein_radius < 1.25 * radii[1]
    return 0.0 if allowed and _is_seen_twice(sketch) else ONCE


def _is_seen_twice(sketch: Sketch) -> bool:
    """Whether images of both parities show. Those outside the critical curve hold more light."""
    frame = sketch.canvas.image.arcs
    by_y, by_x = np.gradient(sketch.landings.reshape(frame.image.shape))
    flipped = (by_x.conj() * by_y).imag * np.linalg.det(frame.axes) < 0
    inner, outer = sides = np.array([flipped, ~flipped]) * sketch.arcs * frame.usable
    weakest = np.linalg.norm(sides / frame.sigma, axis=(1, 2)).min()
    return bool(weakest > COUNTER_IMAGE and (outer**2).sum() > 0.2 * (inner**2).sum())


def _is_lensed(sketch: Sketch, weights: np.ndarray) -> bool:
    return bool((weights * (2 * sketch.arcs - sketch.canvas.image.arcs.image)).sum() > 0)


def _in_doubt(sketches: list[Sketch]) -> bool:
    """Unless one lens leads, and draws each patch that matters."""
    best, *others = sketches
    segments = best.canvas.image.segments
    major = [each for each in segments if each.significance > MINOR * segments[0].significance]
    rivalled = any(each.cost < best.cost + ONCE for each in others)
    return bool(segments) and (rivalled or not all(_is_lensed(best, s.weights) for s in major))
