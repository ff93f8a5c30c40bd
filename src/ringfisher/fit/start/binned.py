"""The image on which a start's lenses are compared: binned, and with its patches of light."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.noise import with_core_error
from ringfisher.fit.segments import Segment
from ringfisher.fit.start.foreground import Foreground
from ringfisher.fit.structure import Diffuse
from ringfisher.model import accuracy
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy, Structure
from ringfisher.model.light.gaussians import MODEL_ERROR
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import Smoothness, Source, envelope_of
from ringfisher.model.light.unlensed import Glow, Sky, Wings
from ringfisher.model.mass.lens import Lens

# So coarse a source cannot draw the arcs to better than this share.
ROUGHNESS = 0.1
# Faint, diffuse light would draw a wide lens after it. So there is always room for a glow of this
# many σ, and for structure on the galaxy of this share of its light.
GLOW, STRUCTURE = 0.25, 0.02

# [(flux, error), patch, band] in each patch's weights [y, x] on a frame.
Fluxes = Callable[[Frame, list[np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Binned:
    arcs: Frame  # the data less the galaxy, usable where there may be lensed light
    weights: np.ndarray  # [y, x]
    galaxy: Galaxy
    segments: list[Segment]  # with their weights on these pixels
    likelihood: Likelihood  # with no neighbours but the galaxy's
    finds_neighbours: bool
    fluxes: Fluxes

    @classmethod
    def of(
        cls,
        foreground: Foreground,
        factor: int,
        centre: np.ndarray,
        finds_neighbours: bool,
        fluxes: Fluxes,
        device: torch.device,
    ) -> "Binned":
        """Lensed light is looked for within the frame's circle, but for the core at `centre`."""
        fine = with_core_error(foreground.frame, foreground.galaxy)

        def binned(image: np.ndarray) -> np.ndarray:
            return replace(fine, image=image).binned(factor).image

        arcs = replace(fine, image=foreground.arcs).binned(factor)
        galaxy, weights = foreground.galaxy.resampled(binned), binned(foreground.weights)
        rough = ROUGHNESS * _smoothed(arcs.image) + MODEL_ERROR * galaxy.light
        arcs = replace(arcs, sigma=np.hypot(arcs.sigma, rough))
        core = arcs.distance(centre) < accuracy.CORE * fine.resolution
        circle = (arcs.distance(arcs.centre) < arcs.half_width) & ~core
        data = replace(arcs, image=binned(fine.image - foreground.galaxy.model))
        diffuse = [_on_binned(each, fine, arcs, galaxy) for each in foreground.diffuse]
        least, kinds = (Glow(GLOW), Structure(galaxy, STRUCTURE)), set(map(type, diffuse))
        diffuse += [each for each in least if type(each) not in kinds]
        likelihood = Likelihood(data, [Sky(), galaxy, *diffuse], Cells.of(arcs, circle, 2, device))
        segments = [replace(each, weights=binned(each.weights)) for each in foreground.segments]
        segments = [each for each in segments if each.weights.any()][: accuracy.MOST_PATCHES]
        arcs = replace(arcs, usable=arcs.usable & circle)
        return cls(arcs, weights * circle, galaxy, segments, likelihood, finds_neighbours, fluxes)

    @property
    def cells(self) -> Cells:
        return self.likelihood.cells

    def rougher(self, share: float) -> Frame:
        """The data, with that `share` of the arcs counted as noise."""
        frame, more = self.likelihood.frame, (share**2 - ROUGHNESS**2) ** 0.5
        return replace(frame, sigma=np.hypot(frame.sigma, more * _smoothed(self.arcs.image)))

    def lensed(self, lens: Lens, source: SplineSource) -> np.ndarray:
        """[y, x] that source's images, before the PSF."""
        return np.asarray(self.cells.layers(source.at(lens.trace(self.cells.rays)))[0])

    def weights_of(self, light: np.ndarray) -> np.ndarray:
        return extent.arc_weights(self.arcs.significance(light))

    def evidence(
        self, likelihood: Likelihood, lens: Lens, weights: np.ndarray, last: SplineSource | None
    ) -> tuple[Evidence, Tensor]:
        """And its cells. The mesh is for the arcs' `weights`; the envelope is the `last` source."""
        beta, nodes = lens.trace(self.cells.rays).mean(1), accuracy.START_NODES
        seen = extent.without_strays(beta, self.cells.sums(weights), lens)
        mesh = extent.mesh_about(beta, seen, nodes, self.arcs.pixel_scale / 2, 0.01)
        z = (mesh.nodes - mesh.centre) @ mesh.axes / mesh.core
        brightness = last.at(mesh.nodes[:, None]) if last else 1 / (1 + z.square().sum(1))
        smoothness = Smoothness(mesh, "matern", float(mesh.core.mean()), 0.5)
        lit = mesh.covers(beta, 3)
        weight = seen[lit] + 1e-3 * seen.max()
        source = Source(beta[lit], weight, smoothness, envelope_of(mesh, brightness, 0.02))
        return Evidence(likelihood.on(lit), [source], lens).at_best_strengths(afresh=True), lit


def _smoothed(arcs: np.ndarray) -> np.ndarray:
    return np.asarray(gaussian_filter(arcs, 1).clip(min=0))


def _on_binned(part: Diffuse, fine: Frame, binned: Frame, galaxy: Galaxy) -> Diffuse:
    if isinstance(part, Structure):
        return replace(part, galaxy=galaxy)
    before, after = (np.median(frame.sigma[frame.usable]) for frame in (fine, binned))
    part = replace(part, amplitude=float(part.amplitude * before / after))
    return replace(part, hidden=~binned.usable) if isinstance(part, Wings) else part
