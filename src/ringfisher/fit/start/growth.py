"""A sketch grows by a blob wherever light is left: lensed or not, as the evidence has it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.optimize import nnls

from ringfisher.fit.neighbours import with_masses
from ringfisher.fit.start import blobs
from ringfisher.fit.start.canvas import Canvas
from ringfisher.fit.start.sketch import FAR, Sketch
from ringfisher.model import accuracy
from ringfisher.model.light.neighbour import Neighbour
from ringfisher.model.mass.lens import Lens

# In pixels, the radii with which a new blob is tried.
RADII = 0.5, 1.3, 3.5
# In σ of the smoothed residuals, the least peak at which one is.
PEAK = 3.5
# In χ²: what it must gain to be fitted. It is dropped again if it is worth under half of that.
LEAST_GAIN = 16.0
# A peak is plainly a neighbour if a lensed blob gains less than this share of what it does as one.
PLAINLY = 0.5
# In Einstein radii from the axis: what lands beyond, and far from the source, is no part of it.
SEEN_ONCE = 1.0
NONE = np.zeros((0, blobs.PARAMETERS))


class Offer(NamedTuple):
    """The best blob of one kind at one peak."""

    gain: float  # in χ²
    blob: np.ndarray


def begun(canvas: Canvas, lens: Lens, pixels: list[int]) -> Sketch:
    """With the best source that shows at one of those `pixels`."""
    empty = Sketch.of(canvas, lens, NONE, NONE)
    best = max(_offers(empty, pixels, lensed=True), key=lambda offer: offer.gain)
    return replace(empty, sources=best.blob[None]).climbed()


def grown(sketch: Sketch) -> Sketch:
    """With any plain neighbours, and a blob for the highest of the other peaks.

    It is the same sketch if they gain nothing.
    """
    canvas, peaks, plain, doubtful = sketch.canvas, _peaks(sketch), list[np.ndarray](), []
    room = (accuracy.MOST_PATCHES - len(sketch.neighbours)) * canvas.image.finds_neighbours
    offers = (_offers(sketch, peaks, lensed) for lensed in (True, False))
    for pixel, own, other in zip(peaks, *offers, strict=True):
        if len(plain) >= room or _has_neighbour(sketch, pixel):
            other = other._replace(gain=0.0)
        if not len(sketch.sources) or (other.gain and _is_stray(sketch, pixel)):
            own = own._replace(gain=0.0)
        apart = 2 * sketch.arcs.flat[pixel] * canvas.weights[pixel] < sketch.left[pixel]
        if other.gain > max(3 * LEAST_GAIN, own.gain / PLAINLY) and apart:
            plain.append(other.blob)
        else:
            doubtful.append((own, other))
    more, trials = np.vstack([sketch.neighbours, *plain]), []
    if doubtful:
        own, other = max(doubtful, key=lambda pair: max(offer.gain for offer in pair))
        if own.gain > LEAST_GAIN / 2 and len(sketch.sources) < accuracy.MOST_BLOBS:
            trials.append((np.vstack([sketch.sources, own.blob]), more))
        if other.gain > LEAST_GAIN and len(plain) < room:
            trials.append((sketch.sources, np.vstack([more, other.blob])))
    ends = [_settled(_with_blobs(sketch, *each)) for each in trials]
    if plain and all(each.cost > sketch.cost for each in ends):
        ends.append(_settled(_with_blobs(sketch, sketch.sources, more)))
    best = min([sketch, *ends], key=lambda each: each.cost)
    return min([best, *_with_a_stray_unlensed(best)], key=lambda each: each.cost)


def without_lens(sketch: Sketch) -> Sketch:
    """Of the same image, with neighbours alone."""
    canvas = replace(sketch.canvas, image=replace(sketch.canvas.image, finds_neighbours=True))
    sketch = Sketch.of(canvas, sketch.lens, NONE, NONE)
    for _ in accuracy.HEATS:
        if (more := grown(sketch)) is sketch:
            break
        sketch = more
    return sketch


def neighbours_of(sketch: Sketch) -> list[Neighbour]:
    """As the fit has them."""
    lights, found = sketch.canvas.blurred(sketch.skies[len(sketch.sources) :]), []
    for blob, light in zip(sketch.neighbours, lights, strict=True):
        g, (radius, n) = complex(*blob[2:4]), np.exp(blob[[blobs.RADIUS, blobs.INDEX]])
        flattening = 2 * math.atanh(abs(g)) * np.sign(g)
        shape = np.array([*blob[:2], flattening.real, flattening.imag])
        found.append(Neighbour(shape, float((1 + n) * radius), light))
    return found


def _has_neighbour(sketch: Sketch, pixel: int) -> bool:
    gaps = abs(sketch.neighbours[:, :2] @ [1, 1j] - sketch.canvas.places[pixel])
    return bool((gaps < 1.5 * sketch.canvas.pixel_scale).any())


def _is_stray(sketch: Sketch, pixel: int) -> bool:
    off_axis = abs(sketch.landings[pixel] - complex(*sketch.values[:2])) / sketch.values[2]
    return bool(off_axis > SEEN_ONCE and sketch.is_far(pixel))


def _with_a_stray_unlensed(sketch: Sketch) -> Iterator[Sketch]:
    """With a neighbour in place of a lensed blob that lies far from the others, for each such.

    A sketch begins with the brightest patch for its source, and that may be no arc.
    """
    canvas, places = sketch.canvas, sketch.sources[:, :2] @ [1, 1j]
    if len(places) < 2 or not canvas.image.finds_neighbours:
        return
    gaps = abs(places[:, None] - places) + np.diag(np.full(len(places), np.inf))
    off_axis = abs(places - complex(*sketch.values[:2])) > FAR * sketch.values[2]
    for index in np.flatnonzero(off_axis & (gaps.min(1) > FAR * sketch.values[2])):
        peak = (sketch.skies[index] * canvas.weights).argmax()
        blob, z = sketch.sources[index].copy(), canvas.places[peak]
        blob[:4] = z.real, z.imag, 0, 0
        blobs_now = np.delete(sketch.sources, index, 0), np.vstack([sketch.neighbours, blob])
        yield _settled(_with_blobs(sketch, *blobs_now).climbed())


def _settled(sketch: Sketch) -> Sketch:
    """Climbed, and without the blobs whose light the others can take."""
    sketch, count = sketch.climbed(), len(sketch.sources)
    worth = 1 / np.linalg.inv(_flux_equations(sketch)[0]).diagonal()
    if count:
        worth[worth[:count].argmax()] = np.inf
    if len(worth) < 2 or worth.min() > LEAST_GAIN / 2:
        return sketch
    lensed, unlensed = np.split(np.arange(len(worth)) != worth.argmin(), [count])
    return _settled(_with_blobs(sketch, sketch.sources[lensed], sketch.neighbours[unlensed]))


def _flux_equations(sketch: Sketch) -> tuple[np.ndarray, np.ndarray]:
    """The normal ones, for a factor on each blob."""
    columns = sketch.canvas.seen(sketch.skies)
    left = sketch.canvas.unabsorbed(columns.T)
    return columns @ left + 1e-6 * np.eye(len(columns)), sketch.canvas.data @ left


def _with_blobs(sketch: Sketch, sources: np.ndarray, neighbours: np.ndarray) -> Sketch:
    """With their fluxes fitted together, and room for the mass of each neighbour that matters."""
    fisher, pull = _flux_equations(replace(sketch, sources=sources, neighbours=neighbours))
    root, rows = np.linalg.cholesky(fisher), np.vstack([sources, neighbours])
    rows[:, blobs.FLUX] += np.log(nnls(root.T, np.linalg.solve(root, pull))[0].clip(min=0.01))
    sketch = replace(sketch, sources=rows[: len(sources)], neighbours=rows[len(sources) :])
    galaxy = sketch.canvas.image.galaxy.beside(neighbours_of(sketch))
    lens = with_masses(sketch.lens, galaxy, share=0.0)
    return Sketch.of(sketch.canvas, lens, sketch.sources, sketch.neighbours)


def _peaks(sketch: Sketch) -> list[int]:
    """The pixels at which most light is left, outside the galaxy's core."""
    frame, left = sketch.canvas.image.arcs, sketch.left.reshape(sketch.canvas.shape)
    seen = gaussian_filter(left, 1.0, mode="constant") * math.sqrt(4 * math.pi)
    allowed = frame.usable | (frame.distance(frame.centre) >= frame.half_width)
    found = np.flatnonzero((seen == maximum_filter(seen, 5)) & (seen > PEAK) & allowed)
    return list(found[np.argsort(-seen.flat[found], kind="stable")][: accuracy.MOST_PEAKS])


def _offers(sketch: Sketch, pixels: list[int], lensed: bool) -> list[Offer]:
    if not pixels:
        return []
    canvas = sketch.canvas
    places = (sketch.landings if lensed else canvas.places)[pixels]
    tried = np.array([blobs.round_blob(z, r * canvas.pixel_scale) for z in places for r in RADII])
    columns = canvas.seen((sketch.lensed if lensed else sketch.unlensed)(tried))
    power = ((columns**2).sum(1) - ((columns @ canvas.taken) ** 2).sum(1)).clip(min=1e-200)
    signal = (columns @ sketch.left / np.sqrt(power)).clip(min=0.1)
    tried[:, blobs.FLUX] = np.log(signal / np.sqrt(power))
    best = signal.reshape(len(pixels), -1).argmax(1) + len(RADII) * np.arange(len(pixels))
    return [Offer(float(signal[index] ** 2), tried[index]) for index in best]
