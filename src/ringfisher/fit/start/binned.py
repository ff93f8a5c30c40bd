"""The image on which a start's lenses are compared: binned, and with its patches of light."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ringfisher.fisher.likelihood import Likelihood
from ringfisher.fisher.solvers.source_space import Evidence
from ringfisher.fit import extent
from ringfisher.fit.neighbours import Chosen, Patches, occam_cost
from ringfisher.fit.noise import with_core_error
from ringfisher.fit.segments import Segment, as_neighbours
from ringfisher.fit.start.foreground import Foreground
from ringfisher.fit.structure import Diffuse
from ringfisher.model import accuracy
from ringfisher.model.data.cells import Cells
from ringfisher.model.data.frame import Frame
from ringfisher.model.light.galaxy import Galaxy, Structure
from ringfisher.model.light.gaussians import MODEL_ERROR
from ringfisher.model.light.mesh import SplineSource
from ringfisher.model.light.source import Smoothness, Source, envelope_of
from ringfisher.model.light.unlensed import Sky, Wings
from ringfisher.model.mass.lens import Lens

# So coarse a source cannot draw the arcs to better than this share.
ROUGHNESS = 0.1
# In −2 ln Z, for each factor e by which a patch is stretched along the ring beyond the first
# figure. Few galaxies are so flat, and fewer lie that way.
STRETCH, STRETCH_COST = 1.5, 30.0


@dataclass(frozen=True)
class Binned:
    arcs: Frame  # the data less the galaxy, usable where there may be lensed light
    weights: np.ndarray  # [y, x]
    galaxy: Galaxy
    segments: list[Segment]  # with their weights on these pixels
    patches: Patches  # one for each segment, unless no neighbours are looked for
    # [(flux, error), patch, band], if there are several bands.
    fluxes: np.ndarray = field(default_factory=lambda: np.zeros((2, 0, 0)))

    @classmethod
    def of(
        cls,
        foreground: Foreground,
        factor: int,
        centre: np.ndarray,
        finds_neighbours: bool,
        device: torch.device,
    ) -> "Binned":
        """Lensed light is looked for within the frame's circle, but for the core at `centre`."""
        fine = with_core_error(foreground.frame, foreground.galaxy)

        def binned(image: np.ndarray) -> np.ndarray:
            return replace(fine, image=image).binned(factor).image

        arcs = replace(fine, image=foreground.arcs).binned(factor)
        galaxy, weights = foreground.galaxy.resampled(binned), binned(foreground.weights)
        rough = ROUGHNESS * gaussian_filter(arcs.image, 1).clip(min=0) + MODEL_ERROR * galaxy.light
        arcs = replace(arcs, sigma=np.hypot(arcs.sigma, rough))
        core = arcs.distance(centre) < accuracy.CORE * fine.resolution
        circle = (arcs.distance(arcs.centre) < arcs.half_width) & ~core
        data = replace(arcs, image=binned(fine.image - foreground.galaxy.model))
        diffuse = [_on_binned(each, fine, arcs, galaxy) for each in foreground.diffuse]
        likelihood = Likelihood(data, [Sky(), galaxy, *diffuse], Cells.of(arcs, circle, 2, device))
        segments = [replace(each, weights=binned(each.weights)) for each in foreground.segments]
        segments = [each for each in segments if each.weights.any()][: accuracy.MOST_PATCHES]
        segments *= finds_neighbours
        lights = as_neighbours(arcs, arcs.image, segments, weights > 0)
        stretches = np.array([each.stretch(centre) for each in segments])
        costs = STRETCH_COST * np.log(stretches / STRETCH).clip(min=0)
        costs += [occam_cost(each, arcs) for each in lights]
        patches = Patches(likelihood, lights, costs)
        return cls(
            replace(arcs, usable=arcs.usable & circle), weights * circle, galaxy, segments, patches
        )

    @property
    def cells(self) -> Cells:
        return self.patches.likelihood.cells

    def with_neighbours(self, chosen: Chosen) -> Galaxy:
        return replace(self.galaxy, neighbours=self.galaxy.neighbours + self.patches.of(chosen))

    def weights_of(self, chosen: Chosen) -> np.ndarray:
        return sum((self.segments[i].weights for i in chosen), 0 * self.weights) * self.arcs.usable

    def modelled(self, lens: Lens, source: SplineSource) -> np.ndarray:
        """[y, x] the weights of that source's images."""
        lensed = self.cells.layers(source.at(lens.trace(self.cells.rays)))[0]
        return extent.arc_weights(self.arcs.significance(lensed))

    def evidence(
        self, lens: Lens, weights: np.ndarray, last: SplineSource | None, nodes: int, chosen: Chosen
    ) -> tuple[Evidence, Tensor]:
        """And its cells. The mesh is for the arcs' `weights`; the envelope is the `last` source."""
        beta = lens.trace(self.cells.rays).mean(1)
        seen = extent.without_strays(beta, self.cells.sums(weights), lens)
        mesh = extent.mesh_about(
            beta, seen, nodes, self.arcs.pixel_scale / 2, 0.01 if last else 0.05
        )
        z = (mesh.nodes - mesh.centre) @ mesh.axes / mesh.core
        brightness = last.at(mesh.nodes[:, None]) if last else 1 / (1 + z.square().sum(1))
        smoothness = Smoothness(mesh, "matern", float(mesh.core.mean()), 0.5)
        lit = mesh.covers(beta, 3)
        weight = seen[lit] + 1e-3 * seen.max()
        source = Source(beta[lit], weight, smoothness, envelope_of(mesh, brightness, 0.02))
        evidence = Evidence(self.patches.holding(chosen).on(lit), [source], lens)
        return evidence.at_best_strengths(afresh=True), lit


def _on_binned(part: Diffuse, fine: Frame, binned: Frame, galaxy: Galaxy) -> Diffuse:
    if isinstance(part, Structure):
        return replace(part, galaxy=galaxy)
    before, after = (np.median(frame.sigma[frame.usable]) for frame in (fine, binned))
    part = replace(part, amplitude=float(part.amplitude * before / after))
    return replace(part, hidden=~binned.usable) if isinstance(part, Wings) else part
