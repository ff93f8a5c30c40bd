"""The lenses that scans put forward, each with a first sketch."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from ringfisher.fit.neighbours import mass_ratio
from ringfisher.fit.segments import Segment
from ringfisher.fit.start.binned import Binned
from ringfisher.fit.start.canvas import Canvas
from ringfisher.fit.start.foreground import LARGE, STRETCHED
from ringfisher.fit.start.growth import begun
from ringfisher.fit.start.isothermal import NAMES
from ringfisher.fit.start.scan import scan
from ringfisher.fit.start.sketch import Sketch
from ringfisher.model import accuracy
from ringfisher.model.light.neighbour import SATELLITES
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.satellite import NeighbourMass

# The Einstein radii, over a patch's distance from the centre, at which it has a counter-image and
# is not itself the inner one.
OUTER_IMAGE = 0.5, 1.35
# A patch that is stretched this much along the ring is likely an arc.
ARC = 2.0

Seed = tuple[Segment, ...]  # the patches that are taken to be images of the source


def entrants(
    canvas: Canvas, expected: Lens, radii: tuple[float, float], stated: Lens | None
) -> list[Sketch]:
    """The best lenses for all of the light, and any `stated` one."""
    image = canvas.image
    lenses = [lens for _, lens in _scanned(image, expected, radii, ())][: accuracy.ENTRANTS]
    lenses += [expected.with_values(**stated.named)] if stated else []
    pixels = [int(image.weights.argmax()), *_peaks(tuple(image.segments[: accuracy.SEEDS]))]
    return [begun(canvas, lens, pixels) for lens in lenses]


def seeded_entrants(canvas: Canvas, expected: Lens, radii: tuple[float, float]) -> list[Sketch]:
    """The best lenses that take one patch for the source's outer image, or all stretched ones."""
    image, centre, ranges = canvas.image, expected.centre, {}
    likely = sorted(
        image.segments, key=lambda s: -(s.significance**0.5) * min(s.stretch(centre), 3)
    )
    stretched = tuple(s for s in likely[: accuracy.SEEDS] if s.stretch(centre) > ARC)
    for seed in [*[stretched] * bool(stretched), *((each,) for each in likely)]:
        ends = np.multiply(OUTER_IMAGE, max(math.dist(each.place, centre) for each in seed))
        low, high = max(ends[0], radii[0]), min(ends[1], radii[1])
        if np.count_nonzero(_weights(image, seed)) >= 3 and low < high:
            ranges[seed] = low, high
    scans = [
        [(*pair, seed) for pair in _scanned(image, expected, ranges[seed], seed)]
        for seed in list(ranges)[: accuracy.SEEDS]
    ]
    # Each seed's best, and then the best of their runners-up.
    rest = sorted((each for own in scans for each in own[1:3]), key=lambda each: -each[0])
    found = [*(own[0] for own in scans), *rest][: accuracy.SEEDED_ENTRANTS]
    return [begun(canvas, lens, _peaks(seed)) for _, lens, seed in found]


def _peaks(seed: Seed) -> list[int]:
    return [int(each.weights.argmax()) for each in seed]


def _weights(image: Binned, seed: Seed) -> np.ndarray:
    return np.asarray(sum(each.weights for each in seed) * image.arcs.usable)


def _scanned(
    image: Binned, expected: Lens, radii: tuple[float, float], seed: Seed
) -> Iterator[tuple[float, Lens]]:
    """With the gain of each, the best first. The arcs are all the light, or only the `seed`."""
    arcs, weights, flux = image.arcs, image.weights, image.galaxy.own.sum()
    companions = [n for n in image.galaxy.neighbours if n.origin != SATELLITES]
    if seed:
        # Those that would be heavy enough to mislead a scan, if they were galaxies.
        large = [
            replace(each.neighbour(), light=arcs.image * (each.weights > 0))
            for each in image.segments
            if each not in seed and each.stretch(expected.centre) < STRETCHED
        ]
        large = [each for each in large if each.flux > LARGE * flux > 0]
        left = arcs.image - sum(each.light for each in large)
        near = arcs.distance(expected.centre) < 3 * radii[1]
        arcs = replace(arcs, image=left, usable=arcs.usable & near)
        weights, companions = _weights(image, seed), companions + large
    companions = [each for each in companions if each.flux > LARGE * flux > 0]
    ratios = [mass_ratio(each, image.galaxy) for each in companions]
    chosen = [list(expected.named).index(name) for name in NAMES]
    mean, width = (np.append(expected.each(field)[chosen], ratios) for field in ("mean", "width"))
    galaxy = Lens(expected.parts[:2])  # its power law and shear

    def others(theta: Tensor) -> Tensor:
        return expected.deflection(theta) - galaxy.deflection(theta)

    places, device = [each.place for each in companions], image.cells.rays.device
    found = scan(arcs, weights, mean, width, radii, others, device, places)
    for values, gain in zip(*(each.tolist() for each in found), strict=True):
        lens = expected.with_values(**dict(zip(NAMES, values, strict=False)))
        spheres = zip(places, ratios, values[len(NAMES) :], strict=True)
        radius, masses = lens.einstein_radius, []
        for (x, y), usual, ratio in spheres:
            part = NeighbourMass.expected(0, x, y, usual * radius)
            masses.append(part.at(np.array([x, y, ratio * radius])))
        yield gain, Lens([*lens.parts, *masses])
