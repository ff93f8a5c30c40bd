"""A sketch of an image: an isothermal lens, and a few blobs behind it and beside it.

Each blob is paid for by its Occam factor, lensed or not. So the lens that wins is the one that
draws several images with one blob, where a free source could draw any arcs through any lens.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringfisher.fit.start import blobs
from ringfisher.fit.start.canvas import Canvas
from ringfisher.fit.start.isothermal import Isothermal
from ringfisher.model import accuracy
from ringfisher.model.mass.lens import Lens

# In pixels: a pixel's rays, and the cores of a lensed blob and of a neighbour.
RAYS, LENSED_CORE, UNLENSED_CORE = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 4, 0.15, 0.35
# In Einstein radii: how far a source is from the axis, in each coordinate; and what is far from it.
OFF_AXIS, FAR = 0.35, 0.6
# The log-normal prior on θ_E: its median in arcsec, and its width.
USUAL_RADIUS, RADIUS_WIDTH = 1.1, 0.6
# In −2 ln Z, for each blob of the source and for each neighbour. Those can also patch whatever so
# rough a model gets wrong, and most of all a neighbour, which shows in only one place.
COSTS = 4.0, 12.0
# In σ. Fainter pixels are left out of the derivatives.
FAINT = 0.03
STEP = 1e-6


@dataclass(frozen=True)
class Sketch:
    canvas: Canvas
    mass: Isothermal
    values: np.ndarray  # of the mass
    sources: np.ndarray  # [blob, parameter]
    neighbours: np.ndarray

    @classmethod
    def of(cls, canvas: Canvas, lens: Lens, sources: np.ndarray, beside: np.ndarray) -> "Sketch":
        mass = Isothermal(lens)
        return cls(canvas, mass, mass.each("value"), sources, beside)

    @cached_property
    def lens(self) -> Lens:
        return self.mass.at(self.values)

    @cached_property
    def landings(self) -> np.ndarray:
        """[pixel] β of each one's middle."""
        return np.asarray(self.mass.beta(self.values[None], self.canvas.places)[0])

    def is_far(self, pixel: int) -> bool:
        """Whether that one lands far from every blob of the source."""
        gaps = abs(self.landings[pixel] - self.sources[:, :2] @ [1, 1j])
        return bool(gaps.min() > FAR * self.values[2])

    def lensed(self, sources: np.ndarray) -> np.ndarray:
        """[blob, pixel] before the PSF."""
        near, beta = self._rays if sources is self.sources else self._rays_near(sources)
        skies, core = np.zeros((len(sources), len(near))), LENSED_CORE * self.canvas.pixel_scale
        for sky, blob in zip(skies, sources, strict=True):
            sky[near] = blobs.brightness(blob, beta, core).mean(0)
        return skies

    def unlensed(self, neighbours: np.ndarray) -> np.ndarray:
        """[blob, pixel] before the PSF."""
        z, core = self.canvas.places, UNLENSED_CORE * self.canvas.pixel_scale
        return np.reshape([blobs.brightness(each, z, core) for each in neighbours], (-1, len(z)))

    @cached_property
    def skies(self) -> np.ndarray:
        """[blob, pixel] of the sources, and then of the neighbours."""
        return np.vstack([self.lensed(self.sources), self.unlensed(self.neighbours)])

    @cached_property
    def arcs(self) -> np.ndarray:
        """[y, x] through the PSF."""
        return np.asarray(self.canvas.blurred(self.skies[: len(self.sources)].sum(0))[0])

    @cached_property
    def model(self) -> np.ndarray:
        """[pixel] in σ."""
        return np.asarray(self.canvas.seen(self.skies.sum(0, keepdims=True))[0])

    @cached_property
    def left(self) -> np.ndarray:
        """[pixel] the residuals in σ, once the galaxy has taken what it can."""
        return self.canvas.unabsorbed(self.canvas.data - self.model)

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([self.values, self.sources.ravel(), self.neighbours.ravel()])

    def at(self, vector: np.ndarray) -> "Sketch":
        values, rest = np.split(vector, [len(self.values)])
        sources, neighbours = np.split(rest.reshape(-1, blobs.PARAMETERS), [len(self.sources)])
        return replace(self, values=values, sources=sources, neighbours=neighbours)

    @cached_property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and widths of `vector`.

        The brightest source is expected near the axis, and the others near that one.
        """
        mean, width, radius = self.mass.each("mean"), self.mass.each("width"), self.values[2]
        mean[2], width[2] = radius * (1 - np.log(radius / USUAL_RADIUS)), RADIUS_WIDTH * radius
        kinds = [blobs.SOURCE] * len(self.sources) + [blobs.NEIGHBOUR] * len(self.neighbours)
        means, widths = np.reshape(kinds, (-1, 2, blobs.PARAMETERS)).swapaxes(0, 1).copy()
        own = [0, 1, blobs.FLUX]
        means[:, own] = np.vstack([self.sources, self.neighbours])[:, own]
        if count := len(self.sources):
            main = self.sources[:, blobs.FLUX].argmax()
            means[:count, :2] = self.sources[main, :2]
            means[main, :2], widths[main, :2] = mean[:2], OFF_AXIS * radius
        return np.append(mean, means), np.append(width, widths)

    @cached_property
    def normal(self) -> tuple[np.ndarray, np.ndarray]:
        """JᵀQ J and JᵀQ r, for the Jacobian J of the model by `vector`."""
        canvas, (near, beta), scale = self.canvas, self._rays, self.canvas.pixel_scale
        lensed = [blobs.slopes(each, beta, LENSED_CORE * scale).mean(1) for each in self.sources]
        gradient = -sum((own[0] + 1j * own[1] for own in lensed), np.zeros(near.sum()))
        moved = self.values + STEP * np.eye(len(self.values))
        shifts = (self.mass.beta(moved, canvas.places[near]) - self.landings[near]) / STEP
        skies = np.zeros((len(self.values) + self.sources.size, len(near)))
        skies[:, near] = np.vstack([(shifts * gradient.conj()).real, *lensed])
        beside = (blobs.slopes(b, canvas.places, UNLENSED_CORE * scale) for b in self.neighbours)
        bright = abs(self.model) > FAINT
        columns = canvas.seen(np.vstack([skies, *beside]))[:, bright]
        taken = columns @ canvas.taken[bright]
        return columns @ columns.T - taken @ taken.T, columns @ self.left[bright]

    @cached_property
    def cost(self) -> float:
        """−2 ln Z by Laplace's approximation, but for a constant."""
        width = self.prior[1]
        volume = np.linalg.slogdet(self.normal[0] * np.outer(width, width) + np.eye(len(width)))[1]
        counts = len(self.sources), len(self.neighbours)
        return float(self._misfit(*self.prior) + volume + np.dot(COSTS, counts))

    def climbed(self) -> "Sketch":
        """By Levenberg and Marquardt's method, in units of the priors' widths."""
        (mean, width), (low, high), sketch, damping = self.prior, self._bounds(), self, 3.0
        for _ in range(accuracy.START_STEPS):
            (fisher, pull), vector = sketch.normal, sketch.vector
            descent, before = pull * width - (vector - mean) / width, sketch._misfit(mean, width)
            free, shift = np.where(descent < 0, vector > low, vector < high), 0 * vector
            curvature = (fisher * np.outer(width, width))[np.ix_(free, free)]
            for _ in range(4):
                damped = curvature + (1 + damping) * np.eye(len(curvature))
                shift[free] = np.linalg.solve(damped, descent[free])
                step = width * shift / max(1, abs(shift).max())
                trial = sketch.at((vector + step).clip(low, high))
                if trial._misfit(mean, width) < before:
                    sketch, damping = trial, damping / 4
                    break
                damping = 8 * damping + 8
            if before - sketch._misfit(mean, width) < accuracy.START_TOLERANCE:
                break
        return sketch

    def _misfit(self, mean: np.ndarray, width: np.ndarray) -> float:
        offset = (self.vector - mean) / width
        return float(self.left @ (self.canvas.data - self.model) + offset @ offset)

    @cached_property
    def _rays(self) -> tuple[np.ndarray, np.ndarray]:
        return self._rays_near(self.sources)

    def _rays_near(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that may show those blobs, and their rays' β [ray, pixel]."""
        scale, near = self.canvas.pixel_scale, np.zeros(len(self.landings), dtype=bool)
        for blob in sources:
            near |= abs(self.landings - complex(*blob[:2])) < blobs.reach(blob) + scale
        z = self.canvas.places[near] + scale * RAYS[:, None]
        return near, self.mass.beta(self.values[None], z.ravel()).reshape(z.shape)

    def _bounds(self) -> np.ndarray:
        """[(low, high), parameter]."""
        scale, count = self.canvas.pixel_scale, len(self.sources) + len(self.neighbours)
        return np.hstack([self.mass.bounds(2 * scale), np.tile(blobs.bounds(scale), count)])
