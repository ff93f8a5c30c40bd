"""A sketch with a free source, which takes back the neighbours that were parts of it."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ringfisher.fit.neighbours import Chosen, Patches, occam_cost, with_masses
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.refinement import refine
from ringfisher.fit.source_size import size_cost
from ringfisher.fit.start import blobs
from ringfisher.fit.start.colours import mismatches
from ringfisher.fit.start.growth import neighbours_of
from ringfisher.fit.start.sketch import LENSED_CORE, Sketch
from ringfisher.model import accuracy
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.neighbour import Neighbour
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.part import Parameter, position
from ringfisher.model.mass.power_law import RADIUS
from ringfisher.model.mass.satellite import Satellite

log = logging.getLogger(__name__)

# In −2 ln Z, for each factor e by which a neighbour is stretched along the ring beyond the first
# figure. Few galaxies are so flat, and fewer lie that way.
STRETCH, STRETCH_COST = 1.5, 30.0
# A neighbour lies on the arcs if they have this share of its brightness there.
ON_ARCS = 0.2
# Of θ_E: the usual Einstein radius of a halo that could pass for one. It may lie twice as far off.
DARK = 0.08
# Pixels across the picture of a sketch's source.
PICTURE = 96


@dataclass(frozen=True)
class Start:
    sketch: Sketch  # from which it came, in the binned image's frame
    lens: Lens
    source: SplineSource
    neighbours: list[Neighbour]  # beyond the galaxy's own
    cost: float  # −2 ln of its posterior, on the binned image
    behind: float = 0.0  # the best start, in −2 ln Z

    def shifted(self, x: float, y: float) -> "Start":
        lens, source = self.lens.shifted(x, y), self.source.shifted(x, y)
        neighbours = [each.shifted(x, y) for each in self.neighbours]
        return replace(self, lens=lens, source=source, neighbours=neighbours)


def freed(sketch: Sketch) -> Start:
    """The better of two climbs: from all its neighbours, and from only those far from its source.

    A source that starts dark at a neighbour's place would seldom take it back.
    """
    image, lights = sketch.canvas.image, neighbours_of(sketch)
    odd = mismatches(image.fluxes(image.arcs, [sketch.arcs, *(n.light for n in lights)]), [0])[1:]
    costs = [occam_cost(n, image.likelihood.frame) + _stretch_cost(n, sketch.lens) for n in lights]
    patches = Patches(image.likelihood, lights, costs - odd)
    first = Start(sketch, sketch.lens, _picture(sketch), lights, math.inf)
    ends = [_climbed(first, patches)]
    far = [each for each in lights if sketch.is_far(int(each.light.argmax()))]
    if not set(ends[0].neighbours) <= set(far):
        light = sum((each.light for each in lights if each not in far), sketch.arcs)
        ends.append(_climbed(replace(first, neighbours=far), patches, light, chooses=False))
    best = min([*ends, *(_climbed(each, patches) for each in ends)], key=lambda each: each.cost)
    for neighbour in best.neighbours:
        best = _unless_a_halo(best, neighbour, patches)
    return replace(best, cost=best.cost + odd.sum())


def _unless_a_halo(start: Start, neighbour: Neighbour, patches: Patches) -> Start:
    """Without a `neighbour` on the arcs, if a dark mass near it does as well.

    A halo can double the brightness of a knot, and must stay a misfit for the search to find.
    """
    image, peak = start.sketch.canvas.image, neighbour.light.argmax()
    arcs = image.arcs.blur(image.lensed(start.lens, start.source))
    if arcs.flat[peak] < ON_ARCS * neighbour.light.flat[peak]:
        return start
    (x, y), radius = neighbour.place.tolist(), start.lens.einstein_radius
    size = Parameter("dark_einstein_radius", DARK * radius / 4, DARK * radius, low=0)
    dark = Satellite([*position("dark_", x, y, 2 * DARK * radius), size])
    others, light = [n for n in start.neighbours if n is not neighbour], arcs + neighbour.light
    trial = replace(start, lens=Lens([*start.lens.parts, dark]), neighbours=others)
    trial = _climbed(_climbed(trial, patches, light, chooses=False), patches, chooses=False)
    if trial.cost > start.cost:
        return start
    plain = _climbed(replace(start, neighbours=others), patches, light, chooses=False)
    return replace(_climbed(plain, patches, chooses=False), cost=trial.cost)


def _climbed(
    start: Start, patches: Patches, light: np.ndarray | None = None, chooses: bool = True
) -> Start:
    """With its lens refined and, if it `chooses`, its neighbours taken anew from the `patches`.

    The source begins afresh if the arcs' `light` [y, x] is given.
    """
    image, last = start.sketch.canvas.image, start.source if light is None else None
    weights = image.weights_of(image.lensed(start.lens, start.source) if light is None else light)
    weights = weights if np.count_nonzero(weights) >= 6 else image.weights
    chosen = Chosen(map(patches.lights.index, start.neighbours))
    galaxy = image.galaxy.beside(start.neighbours)
    lens = with_masses(start.lens.changed(_of_any_size), galaxy, share=0)
    evidence, lit = image.evidence(patches.holding(chosen), lens, weights, last)
    tolerance, steps = accuracy.START_TOLERANCE, accuracy.START_STEPS
    evidence = refine(ObservedFit([evidence]), tolerance, steps).evidence[0]
    bare = replace(evidence, likelihood=patches.likelihood.on(lit)) if chosen else evidence
    better = patches.choice(bare, chosen, lit) if chooses else chosen
    if better != chosen:
        evidence = replace(evidence, likelihood=patches.holding(better).on(lit)) if better else bare
        evidence = evidence.at_best_strengths()
    lens = evidence.lens.changed(_of_any_size)
    cost = lens.penalty + float(evidence.cost) + patches.cost(better) + size_cost([evidence])
    log.debug("θ_E = %.3f″, %d neighbours: %.0f", lens.einstein_radius, len(better), cost)
    return Start(start.sketch, lens, evidence.pictures[0], patches.of(better), cost)


def _picture(sketch: Sketch) -> SplineSource:
    places, reaches = sketch.sources[:, :2], np.array(list(map(blobs.reach, sketch.sources)))
    reaches = reaches.clip(max=sketch.values[2])[:, None]
    low, high = (places - reaches).min(0), (places + reaches).max(0)
    width, centre = float((high - low).max()), complex(*(low + high) / 2)
    axis = (np.arange(PICTURE) - (PICTURE - 1) / 2) * width / PICTURE
    z, core = centre + axis + 1j * axis[:, None], LENSED_CORE * sketch.canvas.pixel_scale
    drawn = sum(blobs.brightness(b, z, max(core, 0.4 * width / PICTURE)) for b in sketch.sources)
    centre += sketch.mass.shift(sketch.values)
    picture = sketch.canvas.image.cells.rays.new_tensor(drawn)
    return SplineSource.drawn(picture, width, (centre.real, centre.imag))


def _stretch_cost(neighbour: Neighbour, lens: Lens) -> float:
    outwards = np.sign(complex(*neighbour.place - lens.centre))
    along = -(complex(*neighbour.shape[2:]) * outwards.conjugate() ** 2).real
    return STRETCH_COST * max(along - math.log(STRETCH), 0)


def _of_any_size(each: Parameter) -> Parameter:
    """No θ_E is expected yet, so its prior only keeps a climb near where it began."""
    if each.name != "einstein_radius":
        return each
    return replace(each, mean=each.value, width=RADIUS * each.value)
